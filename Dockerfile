# One image for Airflow's services and for Spark, so executors have the driver's own packages.
FROM python:3.11-slim-bookworm AS wheel
WORKDIR /source
COPY pyproject.toml README.md ./
COPY include include
COPY docs docs
RUN pip wheel --no-cache-dir --no-deps --wheel-dir /wheel .

FROM python:3.11-slim-bookworm

RUN apt-get update \
    && apt-get install --yes --no-install-recommends curl openjdk-17-jre-headless procps \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/dp-pageviews
COPY deploy/requirements.txt deploy/
RUN pip install --no-cache-dir --no-deps -r deploy/requirements.txt
COPY --from=wheel /wheel /tmp/wheel
RUN pip install --no-cache-dir --no-deps /tmp/wheel/*.whl && rm -r /tmp/wheel
COPY dags dags
COPY plugins plugins
COPY deploy deploy

# A new volume takes the owner and mode of the folder that it is mounted on.
RUN useradd --uid 50000 --create-home pageviews \
    && install -d -o pageviews /data /data/input /data/public /airflow /airflow/logs \
    && install -d -o pageviews -m 0700 /data/private
USER pageviews

ENV AIRFLOW_HOME=/airflow \
    AIRFLOW__CORE__DAGS_FOLDER=/opt/dp-pageviews/dags \
    AIRFLOW__CORE__PLUGINS_FOLDER=/opt/dp-pageviews/plugins \
    AIRFLOW__CORE__LOAD_EXAMPLES=false \
    DP_PAGEVIEWS_HOME=/data
