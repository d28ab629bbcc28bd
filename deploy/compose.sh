#!/bin/sh
# `make compose`: the whole stack, with a released day. Run again, it keeps everything.
# With `real`, it leaves the synthetic days behind for good.
set -eu
cd "$(dirname "$0")/.."

if docker compose version >/dev/null 2>&1; then
  compose="docker compose"
elif command -v docker-compose >/dev/null; then
  compose=docker-compose
else
  echo "Docker Compose is needed, as 'docker compose' or 'docker-compose'." >&2 && exit 1
fi
docker info >/dev/null 2>&1 || { echo "Docker is not running, or you may not use it." >&2 && exit 1; }

setting() { sed -n "s/^$1=//p" .env | tail -n 1; }

wait_until_healthy() {
  for service; do
    tries=0
    until [ "$(docker inspect -f '{{.State.Health.Status}}' "$($compose ps -q "$service")" 2>/dev/null)" = healthy ]; do
      tries=$((tries + 1))
      [ $tries -lt 300 ] || { echo "$service is not healthy: see '$compose logs $service'." >&2 && exit 1; }
      sleep 2
    done
  done
}

# Only what .env lacks is added to it.
(umask 077 && touch .env)
[ -z "$(setting COMPOSE_PROJECT_NAME)" ] || export "COMPOSE_PROJECT_NAME=$(setting COMPOSE_PROJECT_NAME)"
[ -z "$(tail -c 1 .env)" ] || echo >>.env
sh deploy/make-env.sh | while IFS= read -r line; do
  [ -n "$(setting "${line%%=*}")" ] || echo "$line" >>.env
done

echo "[1/4] Building the image (several minutes, once)"
# A quiet build hides its error too, so a failed one is repeated with its output.
$compose build --quiet init || $compose build init

# Real days need a ledger and a download area of their own, so they get another project's volumes.
if [ "${1:-}" = real ] && [ -z "$(setting REAL_DATA)" ]; then
  kind=$($compose run --rm --no-deps -T init python deploy/first_days.py kind)
  if [ "$kind" = synthetic ]; then
    $compose down
    export "COMPOSE_PROJECT_NAME=$(setting COMPOSE_PROJECT_NAME)_real"
    sh deploy/make-env.sh | grep '^COMPOSE_PROJECT_NAME=' >>.env
    echo "      The synthetic days stay in their volumes. The project is now $COMPOSE_PROJECT_NAME."
  fi
  echo REAL_DATA=yes >>.env
fi

echo "[2/4] Starting the services"
$compose up --detach postgres
wait_until_healthy postgres
# The database keeps the password that it was made with, also if .env has been lost since.
echo "ALTER ROLE airflow PASSWORD '$(setting POSTGRES_PASSWORD)'" |
  $compose exec -T postgres psql --quiet --username airflow --set ON_ERROR_STOP=1
$compose up --detach
wait_until_healthy api-server scheduler triggerer dag-processor spark-master spark-worker downloads

if [ -n "$(setting REAL_DATA)" ]; then
  echo "[3/4] This home is for real data, so nothing is simulated or released"
else
  $compose exec -T api-server python deploy/first_days.py
fi

cat <<END

Airflow:       http://127.0.0.1:8080  (admin, password $(setting ADMIN_PASSWORD))
On-call page:  http://127.0.0.1:8080/dp-pageviews/
Downloads:     http://127.0.0.1:8000
'$compose down' stops it. Even with -v, the ledger and the published files stay.
END
