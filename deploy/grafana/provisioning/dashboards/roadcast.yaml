apiVersion: 1
providers:
  - name: roadcast
    folder: roadcast
    type: file
    options:
      path: /etc/grafana/dashboards
