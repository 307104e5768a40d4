# docker compose up -d --scale worker=2
# Settings go in a file named .env beside this one: see docs/self-hosting.md.
name: dinucfit

x-dinucfit: &dinucfit
  build:
    context: .
  env_file:
    - path: .env
      required: false
  environment:
    DINUCFIT_REDIS_URL: redis://redis:6379/0
    DINUCFIT_DATA_DIR: /data
  volumes:
    - data:/data
  depends_on:
    redis:
      condition: service_healthy
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs:
    - /tmp
  cap_drop:
    - ALL
  security_opt:
    - no-new-privileges:true
  logging: &logging
    driver: local

services:
  web:
    <<: *dinucfit
    command: ["dinucfit", "web", "--host", "0.0.0.0", "--port", "8000"]
    ports:
      - "${DINUCFIT_PUBLISH:-127.0.0.1:8000}:8000"
    healthcheck:
      test:
        - CMD
        - python3
        - -c
        - import urllib.request as r; r.build_opener(r.ProxyHandler({})).open("http://127.0.0.1:8000/healthz")
      interval: 15s
      timeout: 10s
      start_period: 60s

  worker:
    <<: *dinucfit
    command: ["dinucfit", "worker"]
    healthcheck:
      test: ["CMD", "dinucfit", "worker", "--check"]
      interval: 30s
      timeout: 20s
      start_period: 60s

  redis:
    image: redis:7.4-alpine
    # It saves nothing, since the data volume holds all that matters.
    command: ["redis-server", "--port", "6379", "--save", "", "--appendonly", "no"]
    restart: unless-stopped
    healthcheck:
      test: ["CMD", "redis-cli", "-p", "6379", "ping"]
      interval: 5s
      timeout: 5s
    logging: *logging

volumes:
  data:
