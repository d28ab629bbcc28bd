# Alerts on the output of `dp-pageviews status --prometheus`.
# In each runbook_url, put the address of your Airflow in place of http://127.0.0.1:8080.
groups:
  - name: dp-pageviews
    rules:
      - alert: DpPageviewsDaysMissing
        expr: dp_pageviews_missing_releases > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} days of {{ $labels.dataset }} are due and not published."
          runbook_url: http://127.0.0.1:8080/dp-pageviews/manual/runbook.md#days-missing
      - alert: DpPageviewsDayFailed
        expr: dp_pageviews_failed_releases > 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} days of {{ $labels.dataset }} have failed."
          runbook_url: http://127.0.0.1:8080/dp-pageviews/manual/runbook.md#alerts-from-a-release
      - alert: DpPageviewsInputAboutToExpire
        expr: dp_pageviews_input_expires_in_seconds / 86400 <= 7
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The input of a missing day expires in {{ $value }} days."
          runbook_url: http://127.0.0.1:8080/dp-pageviews/manual/runbook.md#days-missing-input-about-to-expire
      - alert: DpPageviewsRollupFailed
        expr: dp_pageviews_failed_rollups > 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: "A roll-up has failed."
          runbook_url: http://127.0.0.1:8080/dp-pageviews/manual/runbook.md#roll-up-failed
      # Every kind that has no rule of its own, also those that a later release adds.
      - alert: DpPageviewsProblem
        expr: dp_pageviews_problem{kind!~"Day late|Days missing.*|Release failed|Roll-up failed|Watchdog silent"} > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.kind }}. The on-call page says what to do."
          runbook_url: http://127.0.0.1:8080/dp-pageviews/manual/runbook.md#alerts-from-the-watchdog-and-from-prometheus
      - alert: DpPageviewsWatchdogSilent
        expr: time() - dp_pageviews_watchdog_last_run_timestamp_seconds > 3 * 3600
        for: 15m
        labels:
          severity: critical
        annotations:
          summary: "The watchdog has not run for three hours. The scheduler may have stopped."
          runbook_url: http://127.0.0.1:8080/dp-pageviews/manual/runbook.md#watchdog-silent
      - alert: DpPageviewsMetricsMissing
        # For each host and home of the last week, and also if there never was one.
        expr: >-
          time() - max_over_time(dp_pageviews_status_timestamp_seconds[7d]) > 3600
          or absent_over_time(dp_pageviews_status_timestamp_seconds[7d])
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "No metrics of the last hour have arrived."
          runbook_url: http://127.0.0.1:8080/dp-pageviews/manual/runbook.md#metrics-missing
