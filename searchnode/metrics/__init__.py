"""A node's counters, and their export to Prometheus."""
