# Where docker-compose.yml publishes the API, for each value of PUBLISH_API. A choice of service
# stands in for a default within a default, which Compose v1 cannot read.

services:
  publish-api-yes:
    ports: ["${PUBLISH_IP:-127.0.0.1}:8380:8380"]
  publish-api-no:
    ports: ["127.0.0.1:8380:8380"]
