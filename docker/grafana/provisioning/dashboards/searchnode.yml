apiVersion: 1
providers:
  - name: searchnode
    type: file
    options:
      path: /var/lib/grafana/dashboards
