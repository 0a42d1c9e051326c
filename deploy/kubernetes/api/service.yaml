# Web apps call http://feeds-api:8066/v1/feed. Every pod of the namespace gets variables that start with this name, and
# clients up to 0.2 stop on an unknown FEEDSIEVE_ variable. So the name must not start with feedsieve.
apiVersion: v1
kind: Service
metadata:
  name: feeds-api
  labels:
    app.kubernetes.io/name: feedsieve
spec:
  selector:
    app.kubernetes.io/name: feedsieve
  ports:
    - name: http
      port: 8066
      targetPort: http
