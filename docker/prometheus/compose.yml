# As prometheus.yml, for the services of ../compose.yml.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: searchnode
    authorization:
      credentials_file: /run/searchnode-key
    static_configs:
      - targets: ["node:8000"]
