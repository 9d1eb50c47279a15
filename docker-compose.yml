# docker compose up                              the demo, at http://localhost:8000
# docker compose --profile monitoring up         with Prometheus (:9090) and Grafana (:3000)
# BMSD_MQTT=mqtt://mosquitto docker compose --profile mqtt up         with a broker (:1883)
# docker compose up gateway                      the host's CAN bus in place of the demo, set up in deploy/bmsd.toml
#
# Every port is published on loopback alone.

x-bmsd: &bmsd
  build: .
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: [/tmp]
  logging:
    driver: local

services:
  demo:
    <<: *bmsd
    command: [demo, --host, 0.0.0.0, --allow-no-token, --allow-origin, "http://demo:8000"]
    hostname: demo
    environment: [BMSD_MQTT]
    ports: ["127.0.0.1:8000:8000"]

  gateway:
    <<: *bmsd
    profiles: [bus]
    command: [run, --config, /etc/bmsd/bmsd.toml]
    # SocketCAN interfaces belong to the host's network. A serial adapter needs `devices` and `group_add` instead.
    network_mode: host
    environment: [BMSD_TOKEN, BMSD_MQTT, BMSD_MQTT_PASSWORD]
    volumes:
      - ./deploy:/etc/bmsd:ro
      - state:/var/lib/bmsd
    restart: unless-stopped
    stop_grace_period: 90s

  mosquitto:
    profiles: [mqtt]
    image: eclipse-mosquitto:2
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./deploy/mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro

  prometheus:
    profiles: [monitoring]
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    profiles: [monitoring]
    image: grafana/grafana:12.1.0
    depends_on: [prometheus]
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/bmsd.json
    volumes:
      - ./deploy/grafana/datasource.yml:/etc/grafana/provisioning/datasources/bmsd.yml:ro
      - ./deploy/grafana/provider.yml:/etc/grafana/provisioning/dashboards/bmsd.yml:ro
      - ./deploy/grafana/bmsd.json:/etc/grafana/dashboards/bmsd.json:ro

volumes:
  state:
  prometheus:
