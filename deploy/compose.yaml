# One host, for trying ratefix out. Ports are published on loopback only.
#   RATEFIX_SNAPSHOT_SECRET=... GRAFANA_PASSWORD=... docker compose -f deploy/compose.yaml up --build
# The operators' keys and other settings go in ratefix.toml, beside this file.
name: ratefix

x-service: &service
  image: ratefix
  # `board` builds the image for all of them. A registry's image of that name would not be ours.
  pull_policy: never
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  stop_grace_period: 15s
  depends_on: [kafka]
  volumes: [./ratefix.toml:/etc/ratefix/ratefix.toml:ro]
  environment: &settings
    RATEFIX_BOOTSTRAP: kafka:19092
    RATEFIX_CONFIG: /etc/ratefix/ratefix.toml

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: [kafka:/var/lib/kafka/data]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1

  board:
    <<: *service
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [serve, board]
    ports: ["127.0.0.1:9400:9400"]
  futures:
    <<: *service
    command: [serve, futures]
    environment:
      <<: *settings
      RATEFIX_SNAPSHOT_SECRET: ${RATEFIX_SNAPSHOT_SECRET:?choose a long random secret}
  repo:
    <<: *service
    command: [serve, repo]
  reference:
    <<: *service
    command: [serve, reference]
  fixing:
    <<: *service
    command: [serve, fixing]
    # Only this service can see the key that signs fixings.
    volumes:
      - ./ratefix.toml:/etc/ratefix/ratefix.toml:ro
      - ./keys:/etc/ratefix-keys:ro
  clock:
    <<: *service
    command: [serve, clock]
  indicative:
    <<: *service
    command: [serve, indicative]
  # Asks the New York Fed's public API for SOFR every minute.
  nyfed:
    <<: *service
    command: [gateway, nyfed]
  # Streams SOFR futures. It needs a paid key, so it runs only with DATABENTO_API_KEY=... and --profile databento.
  databento:
    <<: *service
    command: [gateway, databento]
    profiles: [databento]
    environment:
      <<: *settings
      DATABENTO_API_KEY: ${DATABENTO_API_KEY:-}

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password}
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

volumes:
  kafka:
  prometheus:
