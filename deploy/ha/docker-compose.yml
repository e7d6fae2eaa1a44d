# No single point of failure: Redis under Sentinel, and two gateways that share a floating address.
# From the project's root, after deploy/make-secrets:
#   docker compose --env-file .env -f deploy/ha/docker-compose.yml up -d --scale node=3
# A floating address cannot be published. A Linux host reaches it directly, at 172.29.38.100.

x-images: &images
  RUST_IMAGE: ${RUST_IMAGE:-rust:1-bookworm}
  BASE_IMAGE: ${BASE_IMAGE:-debian:bookworm-slim}

x-cluster: &cluster
  MCPTT_REDIS: redis+sentinel://:${REDIS_PASSWORD:?run deploy/make-secrets first}@sentinel-a,sentinel-b,sentinel-c/mcptt?sentinel_password=${REDIS_PASSWORD}
  MCPTT_CLUSTER_SECRET: ${MCPTT_CLUSTER_SECRET:?run deploy/make-secrets first}
  MCPTT_DATA_SECRET: ${MCPTT_DATA_SECRET:-}
  MCPTT_HTTP: 0.0.0.0:8380

x-gateway: &gateway
  build: { context: ../.., dockerfile: deploy/Dockerfile, target: floating, args: *images }
  restart: unless-stopped
  cap_add: [NET_ADMIN]
  # So that any MCPTT_ setting can be put there, and a misspelt one is refused.
  env_file: ../../.env
  environment:
    <<: *cluster
    MCPTT_API_TOKEN: ${MCPTT_API_TOKEN:?run deploy/make-secrets first}
    # One name for both, so that to the nodes a failover is a restart.
    MCPTT_ID: gateway
    MCPTT_MEDIA_IP: 172.29.38.100
    MCPTT_LINK: 172.29.38.100:8390
    # This host may use plain HTTP, and so may any proxy that .env names.
    MCPTT_TRUSTED_PROXY: 172.29.38.1,${MCPTT_TRUSTED_PROXY:-127.0.0.1}
    # MCPTT_RECORDINGS=/recordings in .env turns recording on, in the volume that both gateways share.
    MCPTT_RECORDINGS: ${MCPTT_RECORDINGS:-}
    MCPTT_RECORDINGS_DAYS: ${MCPTT_RECORDINGS_DAYS:-}
    MCPTT_RECORDINGS_MIB: ${MCPTT_RECORDINGS_MIB:-}
  volumes: ["recordings:/recordings"]
  networks:
    default:
      aliases: [gateway]

x-redis: &redis
  image: ${REDIS_IMAGE:-redis:7}
  restart: unless-stopped
  user: redis
  entrypoint: [bash, /start-redis]
  environment:
    REDISCLI_AUTH: ${REDIS_PASSWORD:?run deploy/make-secrets first}
    FIRST_MASTER: 172.29.38.11
  healthcheck:
    test: redis-cli ping | grep -q PONG
    interval: 5s

x-sentinel: &sentinel
  <<: *redis
  command: [sentinel]
  healthcheck:
    test: redis-cli -p 26379 ping | grep -q PONG
    interval: 5s

services:
  # Sentinel knows servers by address, so theirs are fixed.
  redis-a:
    <<: *redis
    command: [master]
    volumes: ["./start-redis:/start-redis:ro", "redis-a:/data"]
    networks: { default: { ipv4_address: 172.29.38.11 } }
  redis-b:
    <<: *redis
    command: [replica]
    volumes: ["./start-redis:/start-redis:ro", "redis-b:/data"]
    networks: { default: { ipv4_address: 172.29.38.12 } }
  sentinel-a:
    <<: *sentinel
    volumes: ["./start-redis:/start-redis:ro", "sentinel-a:/data"]
  sentinel-b:
    <<: *sentinel
    volumes: ["./start-redis:/start-redis:ro", "sentinel-b:/data"]
  sentinel-c:
    <<: *sentinel
    volumes: ["./start-redis:/start-redis:ro", "sentinel-c:/data"]

  gateway-a: *gateway
  gateway-b: *gateway

  node:
    build: { context: ../.., dockerfile: deploy/Dockerfile, target: mcptt, args: *images }
    entrypoint: [sh, /compose/start-node]
    command: [node]
    volumes: ["../compose:/compose:ro"]
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    environment: *cluster

  prometheus:
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v2.53.5}
    restart: unless-stopped
    volumes: ["../:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/healthy"]
      interval: 10s

volumes:
  redis-a:
  redis-b:
  sentinel-a:
  sentinel-b:
  sentinel-c:
  prometheus:
  recordings:

networks:
  default:
    ipam:
      config:
        - { subnet: 172.29.38.0/24, ip_range: 172.29.38.128/25, gateway: 172.29.38.1 }
