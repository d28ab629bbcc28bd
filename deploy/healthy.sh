#!/bin/sh
# Whether the API server sees a heartbeat of this service. `airflow jobs check` takes 200 MB a time.
curl --silent --fail http://api-server:8080/api/v2/monitor/health | grep -q "\"$1\":{\"status\":\"healthy\""
