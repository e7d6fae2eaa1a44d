# The cluster for production, on a Linux host's own network, so that no NAT or proxy of Docker's is
# between the radios and the gateway. Only the radios' ports and HTTPS are open to other hosts.
# From the project's root, after deploy/make-secrets, and with PUBLISH_IP and CONFIG_DIR in .env:
#   docker compose --env-file .env -f deploy/host/docker-compose.yml up -d

x-service: &service
  network_mode: host
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: &logging
    driver: json-file
    options: { max-size: 50m, max-file: "5" }

x-mcptt: &mcptt
  <<: *service
  image: ${MCPTT_IMAGE:-mcptt:local}
  pull_policy: never
  read_only: true

x-cluster: &cluster
  MCPTT_REDIS: redis://:${REDIS_PASSWORD:?run deploy/make-secrets first}@127.0.0.1:${REDIS_PORT:-6379}
  MCPTT_CLUSTER_SECRET: ${MCPTT_CLUSTER_SECRET:?run deploy/make-secrets first}
  MCPTT_DATA_SECRET: ${MCPTT_DATA_SECRET:-}
  MCPTT_LOG: ${MCPTT_LOG:-info}

x-node: &node
  <<: *mcptt
  # With the gateway first, Compose v1 builds the image before it looks for it here.
  depends_on: [redis, gateway]

services:
  redis:
    <<: *service
    image: ${REDIS_IMAGE:-redis:7}
    user: redis
    # Each write is on the disk before it is acknowledged.
    command:
      - bash
      - -c
      - exec redis-server - --bind 127.0.0.1 --port ${REDIS_PORT:-6379} --save '' --dir /data --appendonly yes --appendfsync always <<<"requirepass $$REDISCLI_AUTH"
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run deploy/make-secrets first}
    volumes: ["redis:/data"]
    healthcheck:
      test: redis-cli -p ${REDIS_PORT:-6379} ping | grep -q PONG
      interval: 5s

  gateway:
    <<: *mcptt
    # Only this service builds the image, since two that build one name race in Compose v2.
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
      target: mcptt
      args:
        RUST_IMAGE: ${RUST_IMAGE:-rust:1-bookworm}
        BASE_IMAGE: ${BASE_IMAGE:-debian:bookworm-slim}
    depends_on: [redis]
    # One is active, and the other stands by.
    deploy:
      replicas: 2
    command: [gateway, --standby]
    # So that any MCPTT_ setting can be put there, and a misspelt one is refused.
    env_file: ../../.env
    environment:
      <<: *cluster
      MCPTT_API_TOKEN: ${MCPTT_API_TOKEN:?run deploy/make-secrets first}
      MCPTT_ID: gateway
      # Caddy, Prometheus and the health check use loopback, so the other choice is 0.0.0.0.
      MCPTT_HTTP: ${API_IP:-127.0.0.1}:8380
      MCPTT_MEDIA_IP: ${PUBLISH_IP:?set it to the address at which radios reach this host}
      MCPTT_SIP: ${PUBLISH_IP}:${SIP_PORT:-5060}
      MCPTT_GROUPS: /etc/mcptt/groups
      MCPTT_USERS: /etc/mcptt/users.toml
      # MCPTT_RECORDINGS=/recordings in .env turns recording on, in the volume that both gateways share.
      MCPTT_RECORDINGS: ${MCPTT_RECORDINGS:-}
      MCPTT_RECORDINGS_DAYS: ${MCPTT_RECORDINGS_DAYS:-}
      MCPTT_RECORDINGS_MIB: ${MCPTT_RECORDINGS_MIB:-}
    volumes:
      - recordings:/recordings
      - ${CONFIG_DIR:?set it to the absolute path of a directory with users.toml and groups}:/etc/mcptt:ro

  # Each node is a service, since each needs a port of its own. MCPTT_URL is for its health check.
  node-1:
    <<: *node
    command: [node, --id, node-1, --http, "127.0.0.1:8381"]
    environment: { <<: *cluster, MCPTT_URL: "127.0.0.1:8381" }
  node-2:
    <<: *node
    command: [node, --id, node-2, --http, "127.0.0.1:8382"]
    environment: { <<: *cluster, MCPTT_URL: "127.0.0.1:8382" }
  node-3:
    <<: *node
    command: [node, --id, node-3, --http, "127.0.0.1:8383"]
    environment: { <<: *cluster, MCPTT_URL: "127.0.0.1:8383" }

  caddy:
    extends: { file: ../proxy/service.yml, service: caddy }
    environment:
      PUBLISH_API: ${PUBLISH_API:-no}
    logging: *logging
    volumes: ["caddy:/data"]

  prometheus:
    <<: *service
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v2.53.5}
    command:
      - --config.file=/etc/prometheus/host/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=127.0.0.1:9090
    volumes:
      - ./:/etc/prometheus/host:ro
      - ../monitoring:/etc/prometheus/monitoring:ro
      - prometheus:/prometheus
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/healthy"]
      interval: 10s

  grafana:
    extends: { file: ../grafana/service.yml, service: grafana }
    network_mode: host
    logging: *logging
    environment:
      PROMETHEUS_URL: http://127.0.0.1:9090
      GF_SERVER_HTTP_ADDR: 127.0.0.1
      GF_SERVER_HTTP_PORT: ${GRAFANA_PORT:-3000}

volumes:
  caddy:
  redis:
  prometheus:
  recordings:
