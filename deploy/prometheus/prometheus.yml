# For compose.yaml.
global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: roadcast-worker
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 9464
        refresh_interval: 10s

  - job_name: roadcast-meter
    static_configs:
      - targets: ["meter:9466"]

  - job_name: roadcast-sink
    static_configs:
      - targets: ["sink:9465"]
