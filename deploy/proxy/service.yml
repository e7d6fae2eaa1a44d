# Caddy, for the Compose files. It is on the host's network, where it sees each client's own address.

services:
  caddy:
    image: ${CADDY_IMAGE:-caddy:2}
    restart: unless-stopped
    network_mode: host
    read_only: true
    cap_drop: [ALL]
    cap_add: [NET_BIND_SERVICE]
    security_opt: ["no-new-privileges:true"]
    command: [sh, /proxy/start-caddy]
    environment:
      PUBLISH_IP: ${PUBLISH_IP:-127.0.0.1}
      PUBLISH_DOMAIN: ${PUBLISH_DOMAIN:-}
      HTTP_PORT: ${HTTP_PORT:-80}
      HTTPS_PORT: ${HTTPS_PORT:-443}
      ACME_DIRECTORY: ${ACME_DIRECTORY:-}
      XDG_DATA_HOME: /data
      XDG_CONFIG_HOME: /data
    volumes: ["./:/proxy:ro"]
