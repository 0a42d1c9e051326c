apiVersion: apps/v1
kind: Deployment
metadata:
  name: feedsieve
spec:
  template:
    spec:
      containers:
        - name: worker
          # /readyz fails on every worker during a rebalance or Kafka's absence, while all can still give feeds.
          readinessProbe:
            httpGet: {path: /readyz/api, port: http}
          # Until the Service has stopped sending calls here.
          lifecycle:
            preStop:
              sleep: {seconds: 5}
