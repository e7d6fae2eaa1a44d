global:
  scrape_interval: 5s

# Docker's DNS gives a service's name one address for each of its containers.
scrape_configs:
  - job_name: gateway
    dns_sd_configs:
      - { names: [gateway], type: A, port: 8380, refresh_interval: 5s }
  - job_name: node
    dns_sd_configs:
      - { names: [node], type: A, port: 8380, refresh_interval: 5s }
