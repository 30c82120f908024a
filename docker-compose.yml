# fitq on PostgreSQL and Redis. docs/operations.md explains it.
#
#   echo "POSTGRES_PASSWORD=$(openssl rand -hex 24)" > .env
#   docker compose run --rm migrate fitq keys create admin --operator
#   docker compose up --detach --wait

name: fitq

x-fitq: &fitq
  build: .
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Any FITQ_… setting in .env reaches every fitq container.
  env_file:
    - path: .env
      required: false
  environment:
    FITQ_DATABASE_URL: postgresql://fitq@postgres:5432/fitq
    FITQ_BROKER_URL: redis://redis:6379/0
    # Apart from the URL, so that no character of it needs escaping.
    PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password and put it in .env}

x-running: &running
  restart: unless-stopped
  # Keep this at least 5 s above FITQ_SHUTDOWN_SECONDS.
  stop_grace_period: 15s
  depends_on:
    migrate:
      condition: service_completed_successfully
    redis:
      condition: service_healthy

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    command: [postgres, -c, max_connections=200]
    shm_size: 256mb
    environment:
      POSTGRES_USER: fitq
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password and put it in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that first fills the volume answers on a socket only.
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, fitq]
      interval: 5s
      retries: 12

  redis:
    image: redis:7
    restart: unless-stopped
    # Its messages only wake workers, and recovery replaces lost ones, so it saves nothing.
    command: [redis-server, --save, ""]
    healthcheck:
      test: [CMD, redis-cli, -p, "6379", ping]
      interval: 5s
      retries: 12

  migrate:
    <<: *fitq
    command: [fitq, migrate]
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: [*fitq, *running]
    command: [fitq, api, --host, 0.0.0.0, --port, "8000"]
    ports:
      - ${FITQ_PUBLISH:-127.0.0.1:8000}:8000
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - from urllib.request import *; build_opener(ProxyHandler({})).open("http://127.0.0.1:8000/readyz")
      interval: 10s
      timeout: 10s
      start_period: 30s

  worker:
    <<: [*fitq, *running]
    command: [fitq, worker, --workers, "2"]
    healthcheck:
      test: [CMD, fitq, worker, --check]
      interval: 30s
      timeout: 20s
      start_period: 30s

volumes:
  database:
