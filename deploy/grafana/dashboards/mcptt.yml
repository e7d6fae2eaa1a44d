apiVersion: 1

providers:
  - name: mcptt
    type: file
    options:
      path: /etc/grafana/mcptt
