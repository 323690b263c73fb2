apiVersion: batch/v1
kind: Job
metadata:
  name: producer
spec:
  # A second pod would start a second run. If this one is lost, the run goes on without it.
  backoffLimit: 0
  ttlSecondsAfterFinished: 86400
  template:
    metadata:
      labels: { app.kubernetes.io/name: penstock, app.kubernetes.io/component: producer }
    spec:
      serviceAccountName: producer
      restartPolicy: Never
      containers:
        - name: penstock
          args: [run, foo, --count, 100k, --create-tables, --max-wcu, "1000", --json]
          env:
            - name: PENSTOCK_SOURCE_PASSWORD
              valueFrom:
                secretKeyRef: { name: penstock, key: source-password, optional: true }
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { memory: 1Gi }
          volumeMounts:
            - { name: datasets, mountPath: /datasets, readOnly: true }
      volumes:
        - name: datasets
          configMap: { name: datasets, optional: true }
