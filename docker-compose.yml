# Redis, a gateway, nodes and Prometheus. First run deploy/make-secrets, then:
#   docker compose up -d --scale node=3

x-mcptt: &mcptt
  image: ${MCPTT_IMAGE:-mcptt:local}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on: [redis]

x-cluster: &cluster
  MCPTT_REDIS: redis://:${REDIS_PASSWORD:?run deploy/make-secrets first}@redis:6379
  MCPTT_CLUSTER_SECRET: ${MCPTT_CLUSTER_SECRET:?run deploy/make-secrets first}
  MCPTT_LOG: ${MCPTT_LOG:-info}

x-build: &build
  context: .
  dockerfile: deploy/Dockerfile
  target: mcptt
  args:
    RUST_IMAGE: ${RUST_IMAGE:-rust:1-bookworm}
    BASE_IMAGE: ${BASE_IMAGE:-debian:bookworm-slim}

services:
  redis:
    image: ${REDIS_IMAGE:-redis:7}
    restart: unless-stopped
    user: redis
    # Nothing is kept on disk: after a restart, the owners write their calls back.
    command:
      - bash
      - -c
      - exec redis-server - --save '' <<<"requirepass $$REDISCLI_AUTH"
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run deploy/make-secrets first}
    healthcheck:
      test: redis-cli ping | grep -q PONG
      interval: 5s

  gateway:
    <<: *mcptt
    build: *build
    command: [gateway]
    environment:
      <<: *cluster
      MCPTT_API_TOKEN: ${MCPTT_API_TOKEN:?run deploy/make-secrets first}
      MCPTT_ID: gateway
      MCPTT_HTTP: 0.0.0.0:8380
      MCPTT_LINK: 0.0.0.0:8390
      MCPTT_LINK_ADVERTISE: gateway:8390
      MCPTT_MEDIA_IP: 0.0.0.0
      # To serve other hosts, set PUBLISH_IP to one of this host's addresses.
      MCPTT_ADVERTISE_IP: ${PUBLISH_IP:-127.0.0.1}
    ports:
      - ${PUBLISH_IP:-127.0.0.1}:8380:8380
      - ${PUBLISH_IP:-127.0.0.1}:28000-28031:28000-28031/udp

  node:
    <<: *mcptt
    # An image of its own, since two services that build one name race in Compose v2.
    image: ${MCPTT_IMAGE:-mcptt:local}-node
    build: *build
    command: [node]
    environment:
      <<: *cluster
      MCPTT_HTTP: 0.0.0.0:8380

  prometheus:
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v2.53.5}
    restart: unless-stopped
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/monitoring:/etc/prometheus/monitoring:ro
    ports:
      - 127.0.0.1:9090:9090
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/healthy"]
      interval: 10s
