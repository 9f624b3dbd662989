# From the project's root: docker compose -f docker/compose.yml up
# The node is at http://127.0.0.1:8000, Prometheus at :9090 and Grafana at :3000.
name: searchnode

services:
  node:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command: ["demo"]  # For an index of your own in the volume: ["serve", "books"]
    ports:
      - 127.0.0.1:8000:8000
      - 127.0.0.1:9090:9090
    volumes:
      - data:/data
    stop_grace_period: 15s
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    # It shares the node's network, so that one configuration serves with Docker and without.
    network_mode: service:node
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - metrics:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      PROMETHEUS_URL: http://node:9090
      GF_AUTH_ANONYMOUS_ENABLED: "true"
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/var/lib/grafana/dashboards:ro
    depends_on: [prometheus]
    restart: unless-stopped

volumes:
  data:
  metrics:
