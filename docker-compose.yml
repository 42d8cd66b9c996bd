# Put POSTGRES_PASSWORD in .env, and network folders under ./networks. See docs/operations.md.
x-gaugecast: &gaugecast
  build: .
  init: true
  restart: unless-stopped
  # For GAUGECAST_NOTIFY and GAUGECAST_PUBLIC_URL (see docs/messages.md), keys, the webhook's secret
  # and any other setting.
  env_file: .env
  environment:
    GAUGECAST_DATABASE_URL: postgresql://gaugecast@postgres:5432/gaugecast
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
  volumes:
    - ./networks:/networks:ro
    # Workers count one another here, and share out the cores.
    - home:/var/lib/gaugecast
  depends_on:
    migrate:
      condition: service_completed_successfully

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: gaugecast
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the image's first start runs a temporary server on the socket alone.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, gaugecast]
      interval: 5s
      retries: 12

  migrate:
    <<: *gaugecast
    command: [db, upgrade]
    restart: "no"
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *gaugecast
    command: [serve, --no-scheduler, --no-worker, --host, 0.0.0.0, --port, "8000"]
    ports:
      - 127.0.0.1:8000:8000
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen("http://127.0.0.1:8000/readyz", timeout=5)
      interval: 15s
      start_period: 15s

  scheduler:
    <<: *gaugecast
    command: [scheduler]
    healthcheck:
      test: [CMD, gaugecast, health, scheduler]
      interval: 30s
      start_period: 30s

  # docker compose up --detach --scale worker=4
  worker:
    <<: *gaugecast
    command: [worker]
    # A message that is under way may take 30 s, and would be sent again if it were cut off.
    stop_grace_period: 40s
    healthcheck:
      test: [CMD, gaugecast, health, worker]
      interval: 30s
      start_period: 30s

volumes:
  database:
  home:
