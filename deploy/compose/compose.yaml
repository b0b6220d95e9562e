# In this folder: ./make-passwords.sh && docker compose up -d
name: bms

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local  # rotates, so that the logs cannot fill the card

services:
  bms:
    <<: *service
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
    init: true
    read_only: true
    cap_drop: [ALL]
    tmpfs: [/tmp]
    environment:
      BMS_MQTT__PASSWORD: ${MQTT_GATEWAY_PASSWORD:?run ./make-passwords.sh first}
    volumes:
      - ./config.toml:/etc/bms-service/config.toml:ro
      - state:/var/lib/bms-service
      - cache:/var/cache/bms-service
    # For a BMS on a serial port:
    # devices: ["/dev/serial/by-id/usb-example:/dev/ttyUSB0"]
    ports: ["127.0.0.1:9808:9808"]  # the page asks for no password, so it stays on this machine
    depends_on: [mosquitto]

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    entrypoint: [/bin/sh, /deploy/start.sh, /mosquitto/data]
    environment:
      MQTT_GATEWAY_PASSWORD: ${MQTT_GATEWAY_PASSWORD:?run ./make-passwords.sh first}
      MQTT_SENSOR_PASSWORD: ${MQTT_SENSOR_PASSWORD:?run ./make-passwords.sh first}
      MQTT_READER_PASSWORD: ${MQTT_READER_PASSWORD:?run ./make-passwords.sh first}
      MQTT_BRIDGE_PASSWORD: ${MQTT_BRIDGE_PASSWORD:-}  # without one, there is no such login
    volumes:
      - ../mosquitto:/deploy:ro
      - mosquitto:/mosquitto/data
    ports: ["1883:1883"]

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=1y
      - --storage.tsdb.retention.size=4GB
    volumes:
      - ../prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    <<: *service
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?run ./make-passwords.sh first}
      GF_USERS_ALLOW_SIGN_UP: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/batteries.json
    volumes:
      - ../grafana/datasource.yaml:/etc/grafana/provisioning/datasources/bms.yaml:ro
      - ../grafana/provider.yaml:/etc/grafana/provisioning/dashboards/bms.yaml:ro
      - ../grafana/batteries.json:/etc/grafana/dashboards/batteries.json:ro
      - grafana:/var/lib/grafana
    ports: ["3000:3000"]
    depends_on: [prometheus]

volumes:
  state:
  cache:
  mosquitto:
  prometheus:
  grafana:
