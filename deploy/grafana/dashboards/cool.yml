apiVersion: 1
providers:
  - name: COOL
    type: file
    options: {path: /etc/grafana/provisioning/dashboards}
