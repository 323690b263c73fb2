# A whole fleet on one machine, with stand-ins for AWS. See docs/fleet.md.
#   docker compose up --detach --build --scale worker=3
#   docker compose run --rm producer run foo --count 100k --create-tables

x-environment: &environment
  PENSTOCK_REDIS_URL: redis://redis:6379
  PENSTOCK_STORE: s3://penstock/runs
  # Add a line like this for each variable that an import names with --password-env.
  PENSTOCK_SOURCE_PASSWORD: ${PENSTOCK_SOURCE_PASSWORD:-}
  PENSTOCK_PSEUDONYM_KEY: ${PENSTOCK_PSEUDONYM_KEY:-}
  AWS_REGION: us-east-1
  AWS_ACCESS_KEY_ID: penstock
  AWS_SECRET_ACCESS_KEY: penstock-local
  AWS_ENDPOINT_URL_DYNAMODB: http://dynamodb:8000
  AWS_ENDPOINT_URL_S3: http://s3:7070

x-penstock: &penstock
  build:
    context: .
    dockerfile: infra/image/Dockerfile
  environment: *environment
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    redis: { condition: service_healthy }
    dynamodb: { condition: service_healthy }
    s3: { condition: service_healthy }

x-often: &often
  interval: 2s
  timeout: 3s
  retries: 30

services:
  worker:
    <<: *penstock
    # Several workers share this machine's cores, so each takes two.
    command: [worker, --threads, "2", --host, 0.0.0.0, --port, "9464"]
    stop_grace_period: 30s
    restart: unless-stopped

  board:
    <<: *penstock
    command: [board, --host, 0.0.0.0, --port, "3000"]
    environment:
      <<: *environment
      PENSTOCK_BOARD_PASSWORD: ${PENSTOCK_BOARD_PASSWORD:-penstock}
    ports: ["127.0.0.1:3000:3000"]
    restart: unless-stopped

  producer:
    <<: *penstock
    # `up` leaves it out, and `run` finds it.
    profiles: [producer]
    command: [runs]
    volumes: [".:/datasets:ro"]
    healthcheck: { disable: true }

  redis:
    image: redis:7.2-alpine
    command: [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction]
    volumes: ["redis:/data"]
    healthcheck:
      <<: *often
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
    restart: unless-stopped

  dynamodb:
    image: amazon/dynamodb-local:3.3.1
    command: [-jar, DynamoDBLocal.jar, -sharedDb, -disableTelemetry, -dbPath, /data]
    # A new volume belongs to root.
    user: root
    volumes: ["dynamodb:/data"]
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      <<: *often
      test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/8000"]
    restart: unless-stopped

  s3:
    image: versity/versitygw:v1.8.0
    command: [--port, ":7070", --quiet, posix, /data]
    environment:
      ROOT_ACCESS_KEY_ID: penstock
      ROOT_SECRET_ACCESS_KEY: penstock-local
    # Each folder in /data is a bucket.
    volumes: ["s3:/data/penstock"]
    ports: ["127.0.0.1:7070:7070"]
    healthcheck:
      <<: *often
      test: [CMD, nc, -z, 127.0.0.1, "7070"]
    restart: unless-stopped

volumes:
  redis:
  dynamodb:
  s3:
