global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # The rules and the dashboard take one installation to be the job `piippu`.
  - job_name: piippu
    # piippu token create prometheus --role support > piippu.token
    authorization:
      credentials_file: piippu.token
    # Each node by its own address, never through a load balancer: the counters are a node's own.
    static_configs:
      - targets: ["127.0.0.1:8000"]
