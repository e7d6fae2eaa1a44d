# Turns SIP on, with the example groups and users unless these name others:
#   GROUPS_DIR=./groups USERS_FILE=./users.toml docker compose -f docker-compose.yml -f deploy/sip.yml up -d
#
# Docker's port proxy hides where a request came from, so do not add MCPTT_SIP_TRUST for the bridge.

services:
  gateway:
    environment:
      MCPTT_SIP: 0.0.0.0:5060
      MCPTT_GROUPS: /etc/mcptt/groups
      MCPTT_USERS: /etc/mcptt/users.toml
    volumes:
      - ${GROUPS_DIR:-./deploy/examples/groups}:/etc/mcptt/groups:ro
      - ${USERS_FILE:-./deploy/examples/users.toml}:/etc/mcptt/users.toml:ro
    ports:
      - ${PUBLISH_IP:-127.0.0.1}:5060:5060/udp
      - ${PUBLISH_IP:-127.0.0.1}:5060:5060/tcp
