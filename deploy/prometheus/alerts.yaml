# The times are for a deadline of 12:45, which is 11 h 15 min before the delivery day.
groups:
  - name: tieline
    rules:
      - alert: TielineDayLate
        expr: 0 < tieline_agent_final_until_timestamp_seconds < time() + 11 * 3600 + 14 * 60
        labels: { severity: warning }
        annotations: { summary: "Area {{ $labels.area }} has no final schedule for tomorrow after the deadline" }
      - alert: TielineDayMissing
        expr: 0 < tieline_agent_final_until_timestamp_seconds < time() + 11 * 3600 - 15 * 60
        labels: { severity: critical }
        annotations: { summary: "Area {{ $labels.area }} still has no final schedule for tomorrow" }
      - alert: TielineDayDecoupled
        expr: tieline_agent_decoupled_links > 0
        labels: { severity: warning }
        annotations: { summary: "Area {{ $labels.area }} has links whose other ends took no part in its last day" }
      - alert: TielineAgentBehind
        expr: tieline_agent_undecided_days > 0
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "Area {{ $labels.area }} has prepared a schedule and not heard whether it is final" }
      - alert: TielineAgentGone
        expr: max_over_time(tieline_agent_sessions[1d]) unless tieline_agent_sessions
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "The agent of area {{ $labels.area }} cannot be scraped" }

      # These need the coordinator's --metrics-file in a textfile collector.
      - alert: TielineRunFailed
        expr: tieline_clearing_success == 0 or time() - tieline_clearing_ended_timestamp_seconds > 25 * 3600
        labels: { severity: critical }
        annotations: { summary: The last clearing has failed or has not run }
      - alert: TielineRunIncomplete
        expr: tieline_clearing_late + tieline_clearing_decoupled_areas + tieline_clearing_undelivered > 0
        labels: { severity: warning }
        annotations: { summary: "The last clearing was late, went without an area, or has not reached one" }
