# Procura on PostgreSQL, behind Caddy, which gets its own certificate. docs/deployment.md says what goes in .env.

name: procura

services:
  caddy:
    image: caddy:2
    restart: unless-stopped
    environment:
      DOMAIN: ${DOMAIN:?set it in .env}
    ports: ["80:80", "443:443"]
    volumes:
      - ./Caddyfile:/etc/caddy/Caddyfile:ro
      - certificates:/data
    networks: [front]
    depends_on: [procura]

  procura:
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
    restart: unless-stopped
    environment:
      PROCURA_PUBLIC_URL: https://${DOMAIN:?set it in .env}
      PROCURA_DATABASE_URL: postgres://procura:${POSTGRES_PASSWORD:?set it in .env}@postgres/procura
      PROCURA_MASTER_KEY: ${MASTER_KEY:?set it in .env}
      PROCURA_TRUSTED_PROXIES: 172.29.84.0/24
      PROCURA_LOG__FORMAT: json
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 90s
    networks: [front, back]
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: procura
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes:
      - database:/var/lib/postgresql/data
    networks: [back]
    healthcheck:
      # Over TCP, because the server that sets up a new database listens only on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=procura]
      interval: 2s
      retries: 30

networks:
  front:
    ipam:
      config:
        - subnet: 172.29.84.0/24
  back:
    internal: true

volumes:
  certificates:
  database:
