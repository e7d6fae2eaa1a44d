global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [../monitoring/alerts.yml]

# The rules and the dashboard tell these processes from others by the label `app`.
scrape_configs:
  - job_name: gateway
    static_configs:
      - { targets: ["127.0.0.1:8380"], labels: { app: mcptt, instance: gateway } }
  - job_name: node
    static_configs:
      - { targets: ["127.0.0.1:8381"], labels: { app: mcptt, instance: node-1 } }
      - { targets: ["127.0.0.1:8382"], labels: { app: mcptt, instance: node-2 } }
      - { targets: ["127.0.0.1:8383"], labels: { app: mcptt, instance: node-3 } }
