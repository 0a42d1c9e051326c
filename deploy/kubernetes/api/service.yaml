# Web apps call http://feedsieve-api:8066/v1/feed.
apiVersion: v1
kind: Service
metadata:
  name: feedsieve-api
  labels:
    app.kubernetes.io/name: feedsieve
spec:
  selector:
    app.kubernetes.io/name: feedsieve
  ports:
    - name: http
      port: 8066
      targetPort: http
