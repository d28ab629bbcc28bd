#!/bin/sh
# Prints the project's name and fresh secrets for docker-compose.yaml. `make compose` runs it once.
project=${COMPOSE_PROJECT_NAME:-$(basename "$(cd "$(dirname "$0")/.." && pwd)" | tr 'A-Z' 'a-z' | tr -cd 'a-z0-9_-')}
echo "COMPOSE_PROJECT_NAME=$project"
for name in ADMIN_PASSWORD POSTGRES_PASSWORD API_SECRET JWT_SECRET; do
  echo "$name=$(od -An -v -N32 -tx1 /dev/urandom | tr -d ' \n')"
done
echo "FERNET_KEY=$(head -c 32 /dev/urandom | base64 | tr '+/' '-_')"
# Compose does not make an external volume. One that is there stays as it is.
for volume in private public; do
  docker volume create "${project}_$volume" >/dev/null 2>&1 || true
done
