# Provisions the Grafana of docker-compose.yml.
apiVersion: 1
providers:
  - name: bmsd
    type: file
    options:
      path: /etc/grafana/dashboards
