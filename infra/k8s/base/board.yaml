apiVersion: apps/v1
kind: Deployment
metadata:
  name: board
spec:
  replicas: 1
  selector:
    matchLabels: { app.kubernetes.io/name: penstock, app.kubernetes.io/component: board }
  template:
    metadata:
      labels: { app.kubernetes.io/name: penstock, app.kubernetes.io/component: board }
    spec:
      serviceAccountName: board
      containers:
        - name: penstock
          args: [board, --host, 0.0.0.0, --port, "3000"]
          env:
            - name: PENSTOCK_BOARD_PASSWORD
              valueFrom:
                secretKeyRef: { name: penstock, key: board-password }
          ports:
            - { name: http, containerPort: 3000 }
          resources:
            requests: { cpu: 100m, memory: 256Mi }
            limits: { memory: 512Mi }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
---
apiVersion: v1
kind: Service
metadata:
  name: board
spec:
  type: ClusterIP
  selector: { app.kubernetes.io/name: penstock, app.kubernetes.io/component: board }
  ports:
    - { name: http, port: 3000, targetPort: http }
