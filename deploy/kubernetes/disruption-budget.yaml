apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: feedsieve
  labels:
    app.kubernetes.io/name: feedsieve
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: feedsieve
