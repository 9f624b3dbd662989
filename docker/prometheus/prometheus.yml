global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  # Any worker reports its whole node, so a node is one target however many workers it has.
  - job_name: searchnode
    # For a node with keys, add authorization: {credentials_file: FILE}, with its search key.
    static_configs:
      - targets: ["127.0.0.1:8000"]
