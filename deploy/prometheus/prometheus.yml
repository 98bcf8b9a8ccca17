global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # The alert on a daemon that is down goes by this name. List every worker: each reports its own partitions.
  - job_name: tailcast
    authorization:  # The daemon's TAILCAST_READ_TOKEN.
      credentials_file: /run/secrets/read_token
    static_configs:
      - targets: ["tailcast:8080"]
