apiVersion: 1
providers:
  - name: Tickwatch
    type: file
    options:
      path: /etc/grafana/dashboards
