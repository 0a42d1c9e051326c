# Kafka, Redis and a worker on one machine. `--profile monitoring` adds Prometheus and Grafana.
# No variable that you set for this file may start with FEEDSIEVE_: the CLI refuses those it does not know.

x-checked-often: &checked-often
  interval: 3s
  timeout: 5s
  retries: 5
  start_period: 90s

services:
  kafka:
    image: ${KAFKA_IMAGE:-apache/kafka:4.1.1}
    restart: unless-stopped
    ports:
      - "127.0.0.1:${KAFKA_PORT:-9092}:9092"
    environment:
      CLUSTER_ID: ZmVlZHNpZXZlLWxvY2FsLg
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      # A client goes on to the address that its listener advertises, so the host needs a listener of its own.
      KAFKA_LISTENERS: HOST://:9092,NETWORK://:19092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:${KAFKA_PORT:-9092},NETWORK://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,NETWORK:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: NETWORK
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: "1"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      <<: *checked-often
      # The broker opens this port last. Kafka's own tools would start a JVM for each check.
      test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/19092"]

  redis:
    image: ${REDIS_IMAGE:-redis:7.4}
    restart: unless-stopped
    # An evicted key could be a safety label or a block list.
    command: [redis-server, --maxmemory-policy, noeviction, --appendonly, "yes"]
    ports:
      - "127.0.0.1:${REDIS_PORT:-6379}:6379"
    volumes:
      - redis:/data
    healthcheck:
      <<: *checked-often
      # redis-cli exits 0 on an error reply too, as while the data is loading.
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]

  worker:
    image: ${WORKER_IMAGE:-feedsieve:local}
    build:
      context: .
      dockerfile: deploy/Dockerfile
      args:
        - BASE_IMAGE
        - BUILD_IMAGE
    restart: unless-stopped
    depends_on:
      kafka: {condition: service_healthy}
      redis: {condition: service_healthy}
    ports:
      - "127.0.0.1:${WORKER_PORT:-8066}:8066"
    environment:
      FEEDSIEVE_CONFIG: /etc/feedsieve/feedsieve.toml
      FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS: kafka:19092
      FEEDSIEVE_REDIS_URL: redis://redis:6379/0
      FEEDSIEVE_WEB_TOKEN: ${PAGE_TOKEN:-}
      FEEDSIEVE_API_ENABLED: "${API_ENABLED:-true}"
      # As with Kafka and Redis, only this host and these containers reach it. Set API_TOKEN before you publish it wider.
      FEEDSIEVE_API_PORT_IS_PRIVATE: "true"
      FEEDSIEVE_API_TOKEN: ${API_TOKEN:-}
    volumes:
      # The whole folder: a file that is mounted alone stays the old one when an editor saves by renaming.
      - ${SETTINGS_FOLDER:-./deploy/compose}:/etc/feedsieve:ro
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Above worker.drain_seconds.
    stop_grace_period: 40s
    # The command is the image's own: it asks /readyz.
    healthcheck: *checked-often

  prometheus:
    profiles: [monitoring]
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v3.5.0}
    restart: unless-stopped
    ports:
      - "127.0.0.1:${PROMETHEUS_PORT:-9090}:9090"
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    healthcheck:
      <<: *checked-often
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  grafana:
    profiles: [monitoring]
    image: ${GRAFANA_IMAGE:-grafana/grafana:12.1.0}
    restart: unless-stopped
    depends_on:
      prometheus: {condition: service_healthy}
    ports:
      - "127.0.0.1:${GRAFANA_PORT:-3000}:3000"
    environment:
      # Anyone who reaches the port may look, and there is no admin with a known password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/feedsieve.json
    volumes:
      - ./deploy/grafana/datasources.yml:/etc/grafana/provisioning/datasources/feedsieve.yml:ro
      - ./deploy/grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/feedsieve.yml:ro
      - ./deploy/grafana/feedsieve.json:/etc/grafana/dashboards/feedsieve.json:ro
    healthcheck:
      <<: *checked-often
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  kafka:
  redis:
  prometheus:
