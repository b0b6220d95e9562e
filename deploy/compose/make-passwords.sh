#!/bin/sh
# Writes random passwords to .env beside this script, where Compose reads them.
set -eu
umask 077
file=$(dirname "$0")/.env

if [ -e "$file" ]; then
    echo "$file exists, and is kept."
    exit
fi
for name in MQTT_GATEWAY MQTT_SENSOR MQTT_READER MQTT_BRIDGE GRAFANA_ADMIN; do
    echo "${name}_PASSWORD=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')"
done >"$file"
echo "The passwords are in $file."
