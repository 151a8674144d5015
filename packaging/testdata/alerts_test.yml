# For promtool: a node that has every fault, scraped once a minute and a little late.
rule_files: [alerts.yml, saturation-and-autoscaling.yml]
evaluation_interval: 1m
tests:
  - interval: 61s
    input_series:
      - {series: 'xmppd_saturation{job="x", instance="a", resource="memory"}', values: 0.9+0x20}
      - {series: 'xmppd_closes_total{job="x", instance="a", reason="shed"}', values: 0+5x20}
      - {series: 'xmppd_database_writable{job="x", instance="a"}', values: 0+0x20}
      - {series: 'xmppd_certificate_expiry_time_seconds{job="x", instance="a"}', values: 86400+0x20}
      - {series: 'xmppd_cluster_connected{job="x", instance="a"}', values: 0+0x20}
      - {series: 'xmppd_cluster_missing_nodes{job="x", instance="a"}', values: 1+0x20}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples: [{labels: "{}", value: 6}]
      - expr: job:xmppd_nodes_wanted
        eval_time: 15m
        exp_samples: [{labels: 'job:xmppd_nodes_wanted{job="x"}', value: 2}]
