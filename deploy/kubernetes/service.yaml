# For Prometheus to find each worker, also one that is not ready.
apiVersion: v1
kind: Service
metadata:
  name: feedsieve
  labels:
    app.kubernetes.io/name: feedsieve
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: feedsieve
  ports:
    - name: http
      port: 8066
      targetPort: http
