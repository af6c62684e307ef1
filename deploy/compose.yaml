# Usher with automatic certificates, on PostgreSQL. docs/deploying.md says what goes in .env.
name: usher

services:
  usher:
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [serve, --acme, "${BACKEND_URL:?the URL of your MCP server}"]
    environment:
      USHER_URL: "${USHER_URL:?the public address, such as https://mcp.example.com}"
      USHER_MASTER_KEY: "${USHER_MASTER_KEY:?make one with openssl rand -base64 32}"
      USHER_DATABASE: "postgres://usher:${POSTGRES_PASSWORD:?make one with openssl rand -hex 32}@postgres/usher?sslmode=disable"
      USHER_LISTEN: ":8443"
      USHER_TLS_ACME_HTTP_PORT: "8080"
    ports: ["443:8443", "80:8080"]
    networks: [default, database]
    depends_on:
      postgres: {condition: service_healthy}
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: usher
      POSTGRES_PASSWORD: "${POSTGRES_PASSWORD:?make one with openssl rand -hex 32}"
    volumes: ["postgres:/var/lib/postgresql/data"]
    networks: [database]
    healthcheck:
      # Over TCP, because the server that creates the database listens on its socket alone.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, usher]
      interval: 5s
      retries: 20
    restart: unless-stopped

networks:
  database: {internal: true}

volumes:
  postgres: {}
