# A cluster on one host: a gateway with SIP and its standby, three nodes, Redis, Caddy, Prometheus and Grafana.
#   deploy/make-secrets && docker compose up -d
# docs/operations.md explains the variables. For production, see deploy/host/docker-compose.yml.

x-mcptt: &mcptt
  image: ${MCPTT_IMAGE:-mcptt:local}
  pull_policy: never
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-cluster: &cluster
  MCPTT_REDIS: redis://:${REDIS_PASSWORD:?run deploy/make-secrets first}@redis:6379
  MCPTT_CLUSTER_SECRET: ${MCPTT_CLUSTER_SECRET:?run deploy/make-secrets first}
  MCPTT_DATA_SECRET: ${MCPTT_DATA_SECRET:-}
  MCPTT_LOG: ${MCPTT_LOG:-info}
  MCPTT_HTTP: 0.0.0.0:8380

services:
  redis:
    image: ${REDIS_IMAGE:-redis:7}
    restart: unless-stopped
    user: redis
    # Each write is on the disk before it is acknowledged.
    command:
      - bash
      - -c
      - exec redis-server - --save '' --dir /data --appendonly yes --appendfsync always <<<"requirepass $$REDISCLI_AUTH"
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run deploy/make-secrets first}
    volumes: ["redis:/data"]
    healthcheck:
      test: redis-cli ping | grep -q PONG
      interval: 5s

  # Holds the gateway's address and published ports, so that they outlast a gateway's restart.
  # Docker removes a container's port forwarding while it is down, and a radio that sends in that
  # time stays on the wrong path for as long as it goes on sending.
  gateway-network:
    # Not the mcptt image, or an upgrade would replace this container too.
    image: ${BASE_IMAGE:-debian:bookworm-slim}
    command: [sleep, infinity]
    # It ignores SIGTERM. The wait lets a gateway that restarts at the same time start first.
    stop_grace_period: 4s
    restart: unless-stopped
    user: 65532:65532
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    networks:
      default:
        aliases: [gateway]
    ports:
      # Plain HTTP is for this host. Others come by way of Caddy.
      - 127.0.0.1:8380:8380
      - ${PUBLISH_IP:-127.0.0.1}:28000-28031:28000-28031/udp
      - ${PUBLISH_IP:-127.0.0.1}:${SIP_PORT:-5060}:${SIP_PORT:-5060}/udp
      - ${PUBLISH_IP:-127.0.0.1}:${SIP_PORT:-5060}:${SIP_PORT:-5060}/tcp

  gateway:
    <<: *mcptt
    # Only this service builds the image, since two that build one name race in Compose v2.
    build:
      context: .
      dockerfile: deploy/Dockerfile
      target: mcptt
      args:
        RUST_IMAGE: ${RUST_IMAGE:-rust:1-bookworm}
        BASE_IMAGE: ${BASE_IMAGE:-debian:bookworm-slim}
    depends_on: [redis]
    # The two share this network's sockets. One is active, and the other stands by.
    deploy:
      replicas: 2
    network_mode: service:gateway-network
    # Compose v1 replaces the gateway along with gateway-network only if its own settings change too.
    labels:
      mcptt.network: ${BASE_IMAGE:-debian:bookworm-slim}
    entrypoint: [sh, /compose/start-gateway]
    command: [gateway]
    # So that any MCPTT_ setting can be put there, and a misspelt one is refused.
    env_file: .env
    environment:
      <<: *cluster
      MCPTT_API_TOKEN: ${MCPTT_API_TOKEN:?run deploy/make-secrets first}
      MCPTT_ID: gateway
      MCPTT_STANDBY: "true"
      MCPTT_LINK: 0.0.0.0:8390
      MCPTT_LINK_ADVERTISE: gateway:8390
      MCPTT_MEDIA_IP: 0.0.0.0
      MCPTT_ADVERTISE_IP: ${PUBLISH_IP:-127.0.0.1}
      # Docker's port proxy hides where a request came from: never put the bridge in MCPTT_SIP_TRUST.
      MCPTT_SIP: 0.0.0.0:${SIP_PORT:-5060}
      MCPTT_SIP_ADVERTISE: ${PUBLISH_IP:-127.0.0.1}
      MCPTT_GROUPS: /etc/mcptt/groups
      USERS_FILE: ${USERS_FILE:-}
      # MCPTT_RECORDINGS=/recordings in .env turns recording on, in the volume that both gateways share.
      MCPTT_RECORDINGS: ${MCPTT_RECORDINGS:-}
      MCPTT_RECORDINGS_DAYS: ${MCPTT_RECORDINGS_DAYS:-}
      MCPTT_RECORDINGS_MIB: ${MCPTT_RECORDINGS_MIB:-}
    volumes:
      - recordings:/recordings
      - ./deploy/compose:/compose:ro
      - ${GROUPS_DIR:-./deploy/examples/groups}:/etc/mcptt/groups:ro
      # The file's directory, and the file for when that cannot be read; see start-gateway.
      - ${USERS_FILE:-./deploy/examples/users.toml}/..:/etc/mcptt/users:ro
      - ${USERS_FILE:-./deploy/examples/users.toml}:/etc/mcptt/users.toml:ro

  node:
    <<: *mcptt
    # With the gateway first, Compose v1 builds the image before it looks for it here.
    depends_on: [redis, gateway]
    deploy:
      replicas: ${NODES:-3}
    entrypoint: [sh, /compose/start-node]
    command: [node]
    environment: *cluster
    volumes: ["./deploy/compose:/compose:ro"]

  caddy:
    extends: { file: deploy/proxy/service.yml, service: caddy }
    environment:
      PUBLISH_API: ${PUBLISH_API:-yes}
    volumes: ["caddy:/data"]

  prometheus:
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v2.53.5}
    restart: unless-stopped
    volumes: ["./deploy:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/healthy"]
      interval: 10s

  grafana:
    extends: { file: deploy/grafana/service.yml, service: grafana }
    environment:
      PROMETHEUS_URL: http://prometheus:9090
    ports: ["127.0.0.1:${GRAFANA_PORT:-3000}:3000"]

volumes:
  caddy:
  redis:
  prometheus:
  recordings:
