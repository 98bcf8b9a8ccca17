global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # The alert on a daemon that is down goes by this name. List every worker: each reports its own partitions.
  - job_name: tailcast
    authorization:
      credentials_file: /run/secrets/token
    static_configs:
      - targets: ["tailcast:8080"]
