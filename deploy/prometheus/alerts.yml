# The services export market hours and publication times from their own calendars, so no rule lists a holiday.
# docs/runbook.md has an entry for each alert.
groups:
  - name: ratefix
    rules:
      - alert: RatefixServiceDown
        expr: 'up{job="ratefix"} == 0'
        for: 2m
        labels: {severity: page}
        annotations:
          summary: A service does not answer its scrape.
          runbook: docs/runbook.md#alerts
      - alert: RatefixServiceNotReady
        expr: 'ratefix_ready == 0'
        for: 2m
        labels: {severity: page}
        annotations:
          summary: A service cannot reach Kafka or its state.
          runbook: docs/runbook.md#alerts
      - alert: RatefixNoActiveProcess
        expr: 'sum by (service) (ratefix_partitions) == 0'
        for: 2m
        labels: {severity: page}
        annotations:
          summary: No process of a service has a partition.
          runbook: docs/runbook.md#alerts
      - alert: RatefixRestartLoop
        expr: 'increase(ratefix_restarts_total[15m]) > 10'
        for: 1m
        labels: {severity: ticket}
        annotations:
          summary: A service keeps starting again from its last commit.
          runbook: docs/runbook.md#alerts
      - alert: RatefixTimeStalled
        expr: 'time() - min by (service) (ratefix_event_time_seconds) > 180'
        for: 1m
        labels: {severity: page}
        annotations:
          summary: Event time has stopped following the clock.
          runbook: docs/runbook.md#alerts
      - alert: RatefixFeedSilent
        expr: 'max by (source) (ratefix_feed_age_seconds) > 120 and max by (source) (ratefix_market_open) == 1'
        for: 1m
        labels: {severity: page}
        annotations:
          summary: A gateway has sent no heartbeat in its market hours.
          runbook: docs/runbook.md#alerts
      - alert: RatefixLagging
        expr: 'sum by (service) (ratefix_lag_records) > 100000'
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: A service is far behind its input.
          runbook: docs/runbook.md#alerts
      - alert: RatefixSlowCommits
        expr: 'histogram_quantile(0.99, sum by (service, le) (rate(ratefix_commit_seconds_bucket[5m]))) > 1'
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: Commits take over a second.
          runbook: docs/runbook.md#alerts
      - alert: RatefixRecordsRejected
        expr: |
          sum by (service, reason) (increase(ratefix_records_total{outcome="rejected"}[15m]) > 0
            or (ratefix_records_total{outcome="rejected"} unless ratefix_records_total offset 15m))
        labels: {severity: ticket}
        annotations:
          summary: Input records are being rejected.
          runbook: docs/runbook.md#alerts
      - alert: RatefixClockAhead
        expr: |
          sum by (service) (increase(ratefix_records_total{reason="clock_ahead"}[15m]) > 0
            or (ratefix_records_total{reason="clock_ahead"} unless ratefix_records_total offset 15m))
        labels: {severity: page}
        annotations:
          summary: A clock record is far ahead of the broker's time.
          runbook: docs/runbook.md#alerts
      - alert: RatefixPublicationOverdue
        expr: 'time() - max by (family) (ratefix_next_publication_seconds) > 120'
        for: 1m
        labels: {severity: page}
        annotations:
          summary: A publication time has passed and the fixing service has not acted.
          runbook: docs/runbook.md#alerts
      - alert: RatefixFixingHeld
        expr: 'max by (family) (ratefix_held_fixings) > 0'
        labels: {severity: page}
        annotations:
          summary: A fixing failed a check and waits for an operator.
          runbook: docs/runbook.md#alerts
      - alert: RatefixFixingLate
        expr: 'max by (family) (ratefix_late_fixings) > 0'
        for: 15m
        labels: {severity: page}
        annotations:
          summary: A fixing is past its time and not out.
          runbook: docs/runbook.md#alerts
      - alert: RatefixRestatementFlagged
        expr: 'max by (family) (ratefix_flagged_fixings) > 0'
        labels: {severity: ticket}
        annotations:
          summary: A published value would now differ.
          runbook: docs/runbook.md#alerts
      - alert: RatefixFallbackUsed
        expr: 'max by (benchmark) (ratefix_fallback_streak_days) > 0'
        labels: {severity: ticket}
        annotations:
          summary: The last fixing was a fallback.
          runbook: docs/runbook.md#alerts
      - alert: RatefixFallbackEscalation
        expr: 'max by (benchmark) (ratefix_fallback_streak_days) > 3'
        labels: {severity: page}
        annotations:
          summary: A benchmark has been on a fallback for more than three days.
          runbook: docs/runbook.md#alerts
      - alert: RatefixPoorFit
        expr: 'max(ratefix_fit_residual_bp) > 2'
        labels: {severity: ticket}
        annotations:
          summary: The step curve misses the contracts by over 2 bp.
          runbook: docs/runbook.md#alerts
