# sh deploy/make-env.sh > .env && docker compose up --build      (see docs/deployment.md)

x-service: &service
  image: dp-pageviews:local
  pull_policy: never
  init: true
  restart: unless-stopped

x-airflow: &airflow
  <<: *service
  environment: &airflow-environment
    AIRFLOW__DATABASE__SQL_ALCHEMY_CONN: postgresql+psycopg2://airflow:${POSTGRES_PASSWORD:?run deploy/make-env.sh}@postgres/airflow
    AIRFLOW__API__BASE_URL: http://127.0.0.1:8080
    AIRFLOW__API__SECRET_KEY: ${API_SECRET:?run deploy/make-env.sh}
    AIRFLOW__API_AUTH__JWT_SECRET: ${JWT_SECRET:?run deploy/make-env.sh}
    AIRFLOW__CORE__FERNET_KEY: ${FERNET_KEY:?run deploy/make-env.sh}
    AIRFLOW__CORE__EXECUTION_API_SERVER_URL: http://api-server:8080/execution/
    AIRFLOW__CORE__PARALLELISM: "8"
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
  interval: 30s
  timeout: 20s
  retries: 5
  start_period: 60s

services:
  postgres:
    image: postgres:15-bookworm
    user: postgres
    restart: unless-stopped
    environment:
      POSTGRES_USER: airflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run deploy/make-env.sh}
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
      ADMIN_PASSWORD: ${ADMIN_PASSWORD:?run deploy/make-env.sh}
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
    command: [airflow, scheduler]
    healthcheck:
      <<: *check
      test: [CMD, airflow, jobs, check, --job-type, SchedulerJob, --local]

  triggerer:
    <<: *airflow
    command: [airflow, triggerer]
    healthcheck:
      <<: *check
      test: [CMD, airflow, jobs, check, --job-type, TriggererJob, --local]

  dag-processor:
    <<: *airflow
    command: [airflow, dag-processor]
    healthcheck:
      <<: *check
      test: [CMD, airflow, jobs, check, --job-type, DagProcessorJob, --local]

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
  private:
  public:
  logs:
