#!/bin/sh
# Prints fresh secrets for docker-compose.yaml:  sh deploy/make-env.sh > .env
for name in ADMIN_PASSWORD POSTGRES_PASSWORD API_SECRET JWT_SECRET; do
  echo "$name=$(od -An -v -N32 -tx1 /dev/urandom | tr -d ' \n')"
done
echo "FERNET_KEY=$(head -c 32 /dev/urandom | base64 | tr '+/' '-_')"
