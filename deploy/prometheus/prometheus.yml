# The Prometheus of docker-compose.yml.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alert rules expect the job to be called bmsd.
  - job_name: bmsd
    static_configs:
      - targets: ["demo:8000"]
    # For gateways, list them above and give their token. For a fleet, leave out the series of single cells.
    # authorization:
    #   credentials_file: /etc/prometheus/bmsd-token
    # params:
    #   cells: ["false"]
