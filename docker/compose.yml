# From the project's root: docker compose -f docker/compose.yml up
# The node is at http://127.0.0.1:8000, Prometheus at :9090 and Grafana at :3000.
# SEARCHNODE_API_KEY and SEARCHNODE_SEARCH_KEY go to the node. Prometheus gets the second, or else
# the first.
name: searchnode

services:
  node:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command: ["demo"]  # For indexes of your own in the volume: ["serve", "--data", "indexes"]
    environment:
      SEARCHNODE_API_KEY: ${SEARCHNODE_API_KEY:-}
      SEARCHNODE_SEARCH_KEY: ${SEARCHNODE_SEARCH_KEY:-}
    ports:
      - 127.0.0.1:8000:8000
    volumes:
      - data:/data
    stop_grace_period: 15s
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    command: ["--config.file=/etc/prometheus/compose.yml", "--storage.tsdb.path=/prometheus"]
    configs:
      - source: key
        target: /run/searchnode-key
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - metrics:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      PROMETHEUS_URL: http://prometheus:9090
      GF_AUTH_ANONYMOUS_ENABLED: "true"
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/var/lib/grafana/dashboards:ro
    depends_on: [prometheus]
    restart: unless-stopped

configs:
  key:
    content: ${SEARCHNODE_SEARCH_KEY:-${SEARCHNODE_API_KEY:-none}}

volumes:
  data:
  metrics:
