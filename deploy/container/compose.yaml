name: pvedge
services:
  pvedge:
    image: localhost/pvedge
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
    restart: unless-stopped
    init: true
    ports:
      - "8321:8321"
    volumes:
      - site:/site
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges
volumes:
  site:
