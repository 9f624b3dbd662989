rule_files:
  - ../../docker/prometheus/alerts.yml

tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="searchnode", instance="sick"}', values: "0x60" }
      - { series: 'up{job="searchnode", instance="well"}', values: "1x60" }
      - { series: 'searchnode_requests_total{instance="sick", status="200"}', values: "0+90x60" }
      - { series: 'searchnode_requests_total{instance="sick", status="507"}', values: "0+10x60" }
      - { series: 'searchnode_requests_total{instance="well", status="400"}', values: "0+90x60" }
      - { series: 'searchnode_request_latency_seconds_bucket{instance="sick", route="/search", le="0.05"}', values: "0+90x60" }
      - { series: 'searchnode_request_latency_seconds_bucket{instance="sick", route="/search", le="0.1"}', values: "0+100x60" }
      - { series: 'searchnode_request_latency_seconds_bucket{instance="sick", route="/search", le="+Inf"}', values: "0+100x60" }
      - { series: 'searchnode_cache_evictions_total{instance="sick", level="block"}', values: "0x60" }
      - { series: 'searchnode_cache_rejections_total{instance="sick", level="block"}', values: "0+600x60" }
      - { series: 'searchnode_damaged{instance="sick"}', values: "1x60" }
      - { series: 'searchnode_follower_lag_seconds{instance="sick"}', values: "0+60x60" }
      - { series: 'searchnode_follower_lag_seconds{instance="well"}', values: "50x60" }
      - { series: 'searchnode_partial_answers_total{instance="sick"}', values: "0+2x60" }
      - { series: 'searchnode_query_latency_seconds_count{instance="sick"}', values: "0+100x60" }
      - { series: 'searchnode_cache_hits_total{instance="sick", level="block"}', values: "0+60x60" }
      - { series: 'searchnode_segments{instance="sick"}', values: "51x60" }
      - { series: 'searchnode_segments{instance="well"}', values: "12x60" }
      - { series: 'searchnode_disk_latency_seconds_bucket{instance="sick", part="lists", le="0.05"}', values: "0+90x60" }
      - { series: 'searchnode_disk_latency_seconds_bucket{instance="sick", part="lists", le="0.1"}', values: "0+100x60" }
      - { series: 'searchnode_disk_latency_seconds_bucket{instance="sick", part="lists", le="+Inf"}', values: "0+100x60" }
      - { series: 'searchnode_disk_reads_total{instance="sick", part="lists"}', values: "0+100x60" }
      - { series: 'searchnode_disk_latency_seconds_bucket{instance="well", part="lists", le="0.1"}', values: "0+1x60" }
      - { series: 'searchnode_disk_latency_seconds_bucket{instance="well", part="lists", le="+Inf"}', values: "0+1x60" }
      - { series: 'searchnode_disk_reads_total{instance="well", part="lists"}', values: "0+1x60" }
      - { series: 'searchnode_memory_bytes{instance="sick", part="resident"}', values: "90x60" }
      - { series: 'searchnode_memory_bytes{instance="sick", part="lists"}', values: "30x60" }
      - { series: 'searchnode_memory_budget_bytes{instance="sick"}', values: "100x60" }
      - { series: 'searchnode_memory_bytes{instance="well", part="lists"}', values: "100x60" }
      - { series: 'searchnode_memory_budget_bytes{instance="well"}', values: "100x60" }
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertstate="firing"})
        eval_time: 50m
        exp_samples:
          - { labels: '{instance="sick"}', value: 10 }
