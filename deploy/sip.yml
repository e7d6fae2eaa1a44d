# docker-compose.yml serves SIP by itself, so this file adds nothing. Commands may still name it.

services:
  gateway: {}
