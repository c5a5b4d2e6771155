# The whole system on one machine, fed by a simulated road:
#   docker compose -f deploy/compose.yaml up --build
# Nothing here has a password, and every port is published on loopback only.

x-roadcast: &roadcast
  image: roadcast:0.1.0
  pull_policy: never
  environment:
    ROADCAST_BROKER: kafka:19092
    ROADCAST_TIMEZONE: ${ROADCAST_TIMEZONE:-UTC}
    ROADCAST_HOLIDAYS: ${ROADCAST_HOLIDAYS:-}
    ROADCAST_SHADOW: ${ROADCAST_SHADOW:-historical-average}
    ROADCAST_ROADS: /etc/roadcast/roads.csv
    ROADCAST_GRACE: ${ROADCAST_GRACE:-10s}
  volumes: ["${ROADS_FILE:-../stream_app/local/motorway.roads.csv}:/etc/roadcast/roads.csv:ro"]
  depends_on:
    kafka:
      condition: service_healthy
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  kafka:
    image: apache/kafka:4.1.1
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_LISTENERS: CONTAINERS://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: CONTAINERS://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTAINERS:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_NUM_PARTITIONS: 6
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "localhost:19092", --list]
      interval: 15s
      timeout: 15s
      retries: 10
    restart: unless-stopped

  worker:
    <<: *roadcast
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [run]
    deploy:
      replicas: 2
    stop_grace_period: 30s
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen("http://127.0.0.1:9464/healthz")
      interval: 15s
      start_period: 30s

  # One 5-minute interval every 5 s, which is also how often Prometheus scrapes.
  road:
    <<: *roadcast
    command: [demo, --road-only, --speed=60]

  meter:
    <<: *roadcast
    command:
      - meter
      - --ramp=sim-ramp
      - --upstream=sim-north-km07
      - --arrivals=sim-on-ramp
      - --capacity=6000
      - --event-time

  web:
    <<: *roadcast
    command: [web, --simulated, --port=8080]
    ports: ["127.0.0.1:8080:8080"]

  sink:
    <<: *roadcast
    command: [sink, "--database=postgresql://roadcast@postgres/roadcast", --reader=grafana]

  # It trusts whoever reaches it, so its port is not published.
  postgres:
    image: postgres:15-bookworm
    environment:
      POSTGRES_HOST_AUTH_METHOD: trust
    volumes:
      - ./postgres:/docker-entrypoint-initdb.d:ro
      - postgres:/var/lib/postgresql/data
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.external-url=http://127.0.0.1:9090
      - --web.user-assets=/docs
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - ../docs:/docs:ro
      - prometheus:/prometheus
    restart: unless-stopped

  # Anyone who can reach it may look, and nobody can log in: the dashboards come from files.
  grafana:
    image: grafana/grafana:11.6.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/health.json
    volumes:
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [postgres, prometheus]
    restart: unless-stopped

volumes:
  kafka:
  postgres:
  prometheus:
