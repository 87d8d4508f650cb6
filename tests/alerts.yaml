# For promtool. Time starts at a midnight, and the first day is final. Area a gets the second in time, but decoupled.
rule_files: [../deploy/prometheus/alerts.yaml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'tieline_agent_final_until_timestamp_seconds{area="a"}', values: 86400+0x760 172800+0x100 }
      - { series: 'tieline_agent_final_until_timestamp_seconds{area="b"}', values: 86400+0x860 }
      - { series: 'tieline_agent_decoupled_links{area="a"}', values: 0+0x760 1+0x100 }
      - { series: 'tieline_agent_undecided_days{area="a"}', values: 0+0x758 1 0+0x100 }
      - { series: 'tieline_agent_undecided_days{area="b"}', values: 0+0x758 1+0x100 }
      - { series: 'tieline_agent_sessions{area="c"}', values: 0+0x700 }
      - { series: tieline_clearing_success, values: 1+0x800 0+0x60 }
      - { series: tieline_clearing_late, values: 0+0x860 }
      - { series: tieline_clearing_undelivered, values: 0+0x860 }
      - { series: tieline_clearing_decoupled_areas, values: 0+0x760 1+0x100 }
    promql_expr_test:
      - expr: count by (alertname, area) (ALERTS{alertstate="firing"})
        eval_time: 11h
        exp_samples: []
      - expr: count by (alertname, area) (ALERTS{alertstate="firing"})
        eval_time: 12h50m
        exp_samples:
          - { labels: '{alertname="TielineDayLate", area="b"}', value: 1 }
          - { labels: '{alertname="TielineDayDecoupled", area="a"}', value: 1 }
          - { labels: '{alertname="TielineAgentBehind", area="b"}', value: 1 }
          - { labels: '{alertname="TielineAgentGone", area="c"}', value: 1 }
          - { labels: '{alertname="TielineRunIncomplete"}', value: 1 }
      - expr: count by (alertname, area) (ALERTS{alertname=~".*Missing|.*Failed"})
        eval_time: 13h30m
        exp_samples:
          - { labels: '{alertname="TielineDayMissing", area="b"}', value: 1 }
          - { labels: '{alertname="TielineRunFailed"}', value: 1 }
