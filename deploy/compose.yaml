# export TAILCAST_TOKEN=$(openssl rand -hex 24) TAILCAST_READ_TOKEN=$(openssl rand -hex 24)
# docker compose -f deploy/compose.yaml up --build
# Every port is published on loopback only. One broker is for trials: it keeps one copy of the data.
name: tailcast

services:
  tailcast:
    build: {context: .., dockerfile: deploy/Dockerfile}
    image: tailcast:0.1.0
    restart: unless-stopped
    stop_grace_period: 70s
    depends_on:
      kafka: {condition: service_healthy}
    environment:
      TAILCAST_TOKEN_FILE: /run/secrets/token
      TAILCAST_READ_TOKEN_FILE: /run/secrets/read_token
    secrets: [token, read_token]
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - ./docker/tailcast.toml:/etc/tailcast/tailcast.toml:ro
      - state:/var/lib/tailcast
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  # The dashboard of all the workers together.
  serve:
    image: tailcast:0.1.0
    command: [serve, /etc/tailcast/tailcast.toml]
    restart: unless-stopped
    depends_on: [tailcast]
    environment:
      TAILCAST_READ_TOKEN_FILE: /run/secrets/read_token
    secrets: [read_token]
    ports: ["127.0.0.1:8081:8080"]
    volumes:
      - ./docker/tailcast.toml:/etc/tailcast/tailcast.toml:ro
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  kafka:
    image: apache/kafka:4.1.2
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # These default to three brokers, and transactions would hang with one.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      # With all input kept, state can always be rebuilt.
      KAFKA_LOG_RETENTION_MS: -1
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "localhost:19092"]
      interval: 15s
      timeout: 15s
      start_period: 60s

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    secrets: [read_token]
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    depends_on: [prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/token
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/tailcast.json
    secrets: [token]
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/prometheus.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/tailcast.yml:ro
      - ./grafana/tailcast.json:/etc/grafana/dashboards/tailcast.json:ro
      - grafana:/var/lib/grafana

secrets:
  token: {environment: TAILCAST_TOKEN}
  read_token: {environment: TAILCAST_READ_TOKEN}

volumes:
  state:
  kafka:
  prometheus:
  grafana:
