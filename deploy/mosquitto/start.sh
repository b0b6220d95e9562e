#!/bin/sh
# Starts Mosquitto in the folder given, with passwords from the environment, so that none has a default.
set -eu
umask 077
here=$(cd "$(dirname "$0")" && pwd)
cd "$1"

rm -f passwords acl
cat >passwords <<END
gateway:${MQTT_GATEWAY_PASSWORD:?}
sensor:${MQTT_SENSOR_PASSWORD:?}
reader:${MQTT_READER_PASSWORD:?}
END
[ -z "${MQTT_BRIDGE_PASSWORD:-}" ] || echo "bridge:$MQTT_BRIDGE_PASSWORD" >>passwords
mosquitto_passwd -U passwords
cp "$here/acl" acl
# Started as root, Mosquitto becomes its own user before it reads these.
[ "$(id -u)" != 0 ] || chown -R mosquitto .
exec mosquitto -c "$here/mosquitto.conf"
