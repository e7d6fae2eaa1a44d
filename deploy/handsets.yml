# Serves handsets' login and documents on port 8480, apart from the API, for a proxy of your own.
# If that is on another host, put its address in .env as MCPTT_TRUSTED_PROXY. See docs/handsets.md.
#   docker compose -f docker-compose.yml -f deploy/handsets.yml up -d

services:
  gateway-network:
    ports:
      - ${PUBLISH_IP:-127.0.0.1}:8480:8480
  gateway:
    environment:
      MCPTT_HANDSET_HTTP: 0.0.0.0:8480
      MCPTT_HANDSET_URL: ${MCPTT_HANDSET_URL:-}
      MCPTT_LOGIN_CLIENT: ${MCPTT_LOGIN_CLIENT:-}
      MCPTT_OIDC_ISSUER: ${MCPTT_OIDC_ISSUER:-}
      MCPTT_OIDC_AUDIENCE: ${MCPTT_OIDC_AUDIENCE:-}
      MCPTT_OIDC_CLAIM: ${MCPTT_OIDC_CLAIM:-}
