# docs/deployment.md has the steps. The two passwords go in docker/.env.
name: tickwatch

x-tickwatch: &tickwatch
  build:
    context: ..
    dockerfile: docker/Dockerfile
    target: cpu
  environment:
    TICKWATCH_REDIS_URL: redis://:${REDIS_PASSWORD:?put it in docker/.env}@redis:6379/0
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["data:/data"]

services:
  redis:
    image: valkey/valkey:8.1
    command:
      - valkey-server
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${REDIS_PASSWORD}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    healthcheck:
      test: [CMD-SHELL, valkey-cli ping | grep -q PONG]
      interval: 5s
    volumes: ["redis:/data"]
    restart: unless-stopped

  # Runs once, to give Prometheus a key that can only read.
  scrape-key:
    <<: *tickwatch
    entrypoint: [sh, -c]
    command: ["test -s /scrape/key || tickwatch keys create prometheus --scope read > /scrape/key"]
    healthcheck:
      disable: true
    volumes: ["data:/data", "scrape:/scrape"]

  tickwatch:
    <<: *tickwatch
    command: [serve, --no-worker]
    ports: ["127.0.0.1:8000:8000"]
    depends_on:
      redis:
        condition: service_healthy
      scrape-key:
        condition: service_completed_successfully
    stop_grace_period: 30s
    restart: unless-stopped

  worker:
    <<: *tickwatch
    command: [worker]
    healthcheck:
      disable: true
    depends_on:
      redis:
        condition: service_healthy
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ../deploy/prometheus:/etc/prometheus:ro
      - scrape:/scrape:ro
      - prometheus:/prometheus
    depends_on: [tickwatch]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?put it in docker/.env}
      # By default Grafana calls its maker, and Gravatar, for each of these.
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED: "true"
      GF_SECURITY_DISABLE_GRAVATAR: "true"
    volumes:
      - ../deploy/grafana/datasources.yaml:/etc/grafana/provisioning/datasources/tickwatch.yaml:ro
      - ../deploy/grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/tickwatch.yaml:ro
      - ../deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on: [prometheus]
    restart: unless-stopped

volumes:
  data:
  grafana:
  prometheus:
  redis:
  scrape:
