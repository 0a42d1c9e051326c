apiVersion: 1
providers:
  - name: feedsieve
    type: file
    options:
      path: /etc/grafana/dashboards
