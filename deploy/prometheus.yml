global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [monitoring/alerts.yml]

# Docker's DNS gives a service's name one address for each of its containers.
scrape_configs:
  - job_name: gateway
    dns_sd_configs:
      - { names: [gateway], type: A, port: 8380, refresh_interval: 5s }
    # The rules and the dashboard tell these processes from others by this label.
    relabel_configs: &app
      - { target_label: app, replacement: mcptt }
  - job_name: node
    dns_sd_configs:
      - { names: [node], type: A, port: 8380, refresh_interval: 5s }
    relabel_configs: *app
