# Bind each to an IAM role of its own, with EKS Pod Identity or an eks.amazonaws.com/role-arn annotation.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: worker
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: board
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: producer
