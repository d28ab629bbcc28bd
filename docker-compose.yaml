# make compose      (see docs/deployment.md)

x-service: &service
  image: dp-pageviews:local
  platform: linux/amd64 # Tumult Core has no wheel for Linux on arm64, so Apple Silicon emulates.
  pull_policy: never
  init: true
  restart: unless-stopped

x-airflow: &airflow
  <<: *service
  environment: &airflow-environment
    AIRFLOW__DATABASE__SQL_ALCHEMY_CONN: postgresql+psycopg2://airflow:${POSTGRES_PASSWORD:?run make compose, or deploy/make-env.sh}@postgres/airflow
    AIRFLOW__API__BASE_URL: http://127.0.0.1:8080
    AIRFLOW__API__SECRET_KEY: ${API_SECRET:?run make compose, or deploy/make-env.sh}
    AIRFLOW__API_AUTH__JWT_SECRET: ${JWT_SECRET:?run make compose, or deploy/make-env.sh}
    AIRFLOW__CORE__FERNET_KEY: ${FERNET_KEY:?run make compose, or deploy/make-env.sh}
    AIRFLOW__CORE__EXECUTION_API_SERVER_URL: http://api-server:8080/execution/
    AIRFLOW__CORE__PARALLELISM: "4"
    AIRFLOW__DAG_PROCESSOR__PARSING_PROCESSES: "1"
    AIRFLOW__DAG_PROCESSOR__MIN_FILE_PROCESS_INTERVAL: "300"
    AIRFLOW_CONN_SPARK_DEFAULT: '{"conn_type": "spark", "host": "spark://spark-master", "port": 7077}'
  volumes:
    - ./deploy/dp-pageviews.toml:/data/dp-pageviews.toml:ro
    - input:/data/input
    - private:/data/private
    - public:/data/public
    - logs:/airflow/logs
  depends_on:
    init:
      condition: service_completed_successfully

x-check: &check
  interval: 15s
  timeout: 30s
  retries: 10
  start_period: 120s

services:
  postgres:
    image: postgres:15-bookworm
    user: postgres
    restart: unless-stopped
    environment:
      POSTGRES_USER: airflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run make compose, or deploy/make-env.sh}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      <<: *check
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, airflow]
      interval: 5s

  init:
    <<: *airflow
    build: .
    pull_policy: build
    restart: "no"
    command: [sh, -c, airflow db migrate && airflow pools import deploy/pools.json]
    depends_on:
      postgres:
        condition: service_healthy

  api-server:
    <<: *airflow
    environment:
      <<: *airflow-environment
      AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_USERS: admin:admin
      ADMIN_PASSWORD: ${ADMIN_PASSWORD:?run make compose, or deploy/make-env.sh}
    command:
      - sh
      - -c
      - >-
        printf '{"admin": "%s"}' "$$ADMIN_PASSWORD" > /airflow/simple_auth_manager_passwords.json.generated
        && exec airflow api-server
    ports:
      - 127.0.0.1:8080:8080
    healthcheck:
      <<: *check
      test: [CMD, curl, --fail, "http://127.0.0.1:8080/api/v2/monitor/health"]

  scheduler:
    <<: *airflow
    depends_on:  # A task that starts before the API server listens fails without a log.
      api-server:
        condition: service_healthy
    command: [airflow, scheduler]
    healthcheck:
      <<: *check
      test: [CMD, sh, deploy/healthy.sh, scheduler]

  triggerer:
    <<: *airflow
    command: [airflow, triggerer]
    healthcheck:
      <<: *check
      test: [CMD, sh, deploy/healthy.sh, triggerer]

  dag-processor:
    <<: *airflow
    command: [airflow, dag-processor]
    healthcheck:
      <<: *check
      test: [CMD, sh, deploy/healthy.sh, dag_processor]

  spark-master:
    <<: *service
    command: [spark-class, org.apache.spark.deploy.master.Master, --host, spark-master]
    depends_on:
      init:
        condition: service_completed_successfully
    healthcheck:
      <<: *check
      test: [CMD, curl, --fail, "http://spark-master:8080"]

  spark-worker:
    <<: *service
    command: [spark-class, org.apache.spark.deploy.worker.Worker, --work-dir, /tmp/spark, "spark://spark-master:7077"]
    environment:  # A finished job's folder, with its executors' logs, is deleted after a day.
      SPARK_WORKER_OPTS: -Dspark.worker.cleanup.enabled=true -Dspark.worker.cleanup.appDataTtl=86400
    volumes:
      - input:/data/input:ro
    depends_on:
      spark-master:
        condition: service_healthy
    healthcheck:
      <<: *check
      test: [CMD, curl, --fail, "http://spark-worker:8081"]

  downloads:
    image: nginx:1.28-alpine
    user: nginx
    restart: unless-stopped
    read_only: true
    tmpfs: [/tmp]
    entrypoint: [nginx, -e, stderr, -c, /etc/nginx/downloads.conf]
    volumes:
      - ./deploy/nginx.conf:/etc/nginx/downloads.conf:ro
      - public:/srv/public:ro
    ports:
      - 127.0.0.1:8000:8000
    depends_on:
      init:
        condition: service_completed_successfully
    healthcheck:
      <<: *check
      test: [CMD, wget, --quiet, --spider, "http://127.0.0.1:8000/health"]

volumes:
  database:
  input:
  # The ledger and the history of what was published. External, so that `down -v` leaves them.
  private:
    external: true
    name: ${COMPOSE_PROJECT_NAME:?run make compose, or deploy/make-env.sh}_private
  public:
    external: true
    name: ${COMPOSE_PROJECT_NAME:?run make compose, or deploy/make-env.sh}_public
  logs:
