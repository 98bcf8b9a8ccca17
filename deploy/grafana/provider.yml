apiVersion: 1
providers:
  - name: tailcast
    type: file
    options: {path: /etc/grafana/dashboards}
