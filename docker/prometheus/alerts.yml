groups:
  - name: searchnode
    rules:
      - alert: SearchnodeDown
        expr: up{job="searchnode"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: SearchnodeFailingRequests
        expr: |
          sum by (instance) (rate(searchnode_requests_total{status=~"5.."}[5m]))
            / sum by (instance) (rate(searchnode_requests_total[5m])) > 0.01
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} fails over 1% of its requests. Its log has the cause."

      - alert: SearchnodeSlowQueries
        expr: |
          histogram_quantile(0.99, sum by (instance, le) (
            rate(searchnode_request_latency_seconds_bucket{route="/search"}[5m]))) > 0.05
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "One search in a hundred takes over 50 ms on {{ $labels.instance }}, waiting included."

      - alert: SearchnodeCacheThrashing
        expr: |
          rate(searchnode_cache_evictions_total{level="block"}[15m])
            + rate(searchnode_cache_rejections_total[15m])
            > rate(searchnode_cache_hits_total[15m]) + 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "The {{ $labels.level }} cache on {{ $labels.instance }} turns away more than it hits. Choose --memory with searchnode size."

      - alert: SearchnodeSlowDisk
        expr: |
          histogram_quantile(0.99, sum by (instance, le) (
            rate(searchnode_disk_latency_seconds_bucket[5m]))) > 0.05
          and sum by (instance) (rate(searchnode_disk_reads_total[5m])) > 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "One disk read in a hundred takes over 50 ms on {{ $labels.instance }}. More --memory means fewer reads."

      - alert: SearchnodeOverBudget
        expr: |
          sum by (instance) (searchnode_memory_bytes)
            > 1.1 * sum by (instance) (searchnode_memory_budget_bytes)
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The index on {{ $labels.instance }} has outgrown --memory. A restart will be refused until that is raised."

      - alert: SearchnodeManySegments
        expr: searchnode_segments > 50
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has over 50 segments. Run searchnode optimize."

      - alert: SearchnodeDamaged
        expr: searchnode_damaged > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "A file of the index on {{ $labels.instance }} is damaged. searchnode check names it."

      - alert: SearchnodeFollowerBehind
        expr: searchnode_follower_lag_seconds > 60
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has not caught up with its leader for over a minute. Its log has the cause."

      - alert: SearchnodePartialAnswers
        expr: |
          rate(searchnode_partial_answers_total[5m])
            / rate(searchnode_query_latency_seconds_count[5m]) > 0.01
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cuts over 1% of its searches short."
