apiVersion: 1
providers:
  - name: ratefix
    folder: ratefix
    type: file
    options:
      path: /etc/grafana/dashboards
