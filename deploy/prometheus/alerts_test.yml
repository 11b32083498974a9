# Each alert fires in its first case and stays quiet in its second: promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: RatefixServiceDown fires
    interval: 1m
    input_series:
      - {series: 'up{job="ratefix"}', values: 0x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixServiceDown
        exp_alerts:
          - exp_labels: {severity: page, job: ratefix}
            exp_annotations:
              summary: A service does not answer its scrape.
              runbook: docs/runbook.md#alerts
  - name: RatefixServiceDown stays quiet
    interval: 1m
    input_series:
      - {series: 'up{job="ratefix"}', values: 1x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixServiceDown
        exp_alerts: []
  - name: RatefixServiceNotReady fires
    interval: 1m
    input_series:
      - {series: 'ratefix_ready{service="repo"}', values: 0x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixServiceNotReady
        exp_alerts:
          - exp_labels: {severity: page, service: repo}
            exp_annotations:
              summary: A service cannot reach Kafka or its state.
              runbook: docs/runbook.md#alerts
  - name: RatefixServiceNotReady stays quiet
    interval: 1m
    input_series:
      - {series: 'ratefix_ready{service="repo"}', values: 1x28 0 1x10}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixServiceNotReady
        exp_alerts: []
  - name: RatefixNoActiveProcess fires
    interval: 1m
    input_series:
      - {series: 'ratefix_partitions{service="fixing",instance="a"}', values: 0x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixNoActiveProcess
        exp_alerts:
          - exp_labels: {severity: page, service: fixing}
            exp_annotations:
              summary: No process of a service has a partition.
              runbook: docs/runbook.md#alerts
  - name: RatefixNoActiveProcess stays quiet
    interval: 1m
    input_series:
      - {series: 'ratefix_partitions{service="fixing",instance="a"}', values: 0x40}
      - {series: 'ratefix_partitions{service="fixing",instance="b"}', values: 1x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixNoActiveProcess
        exp_alerts: []
  - name: RatefixRestartLoop fires
    interval: 1m
    input_series:
      - {series: 'ratefix_restarts_total{service="repo"}', values: 0+2x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixRestartLoop
        exp_alerts:
          - exp_labels: {severity: ticket, service: repo}
            exp_annotations:
              summary: A service keeps starting again from its last commit.
              runbook: docs/runbook.md#alerts
  - name: RatefixRestartLoop stays quiet
    interval: 1m
    input_series:
      - {series: 'ratefix_restarts_total{service="repo"}', values: 0x25 2x15}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixRestartLoop
        exp_alerts: []
  - name: RatefixTimeStalled fires
    interval: 1m
    input_series:
      - {series: 'ratefix_event_time_seconds{service="fixing"}', values: 60x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixTimeStalled
        exp_alerts:
          - exp_labels: {severity: page, service: fixing}
            exp_annotations:
              summary: Event time has stopped following the clock.
              runbook: docs/runbook.md#alerts
  - name: RatefixTimeStalled stays quiet
    interval: 1m
    input_series:
      - {series: 'ratefix_event_time_seconds{service="fixing"}', values: 0+60x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixTimeStalled
        exp_alerts: []
  - name: RatefixFeedSilent fires
    interval: 1m
    input_series:
      - {series: 'ratefix_feed_age_seconds{source="globex"}', values: 0+60x40}
      - {series: 'ratefix_market_open{source="globex"}', values: 1x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixFeedSilent
        exp_alerts:
          - exp_labels: {severity: page, source: globex}
            exp_annotations:
              summary: A gateway has sent no heartbeat in its market hours.
              runbook: docs/runbook.md#alerts
  - name: RatefixFeedSilent stays quiet
    interval: 1m
    input_series:
      - {series: 'ratefix_feed_age_seconds{source="globex"}', values: 0+60x40}
      - {series: 'ratefix_market_open{source="globex"}', values: 0x40}
      - {series: 'ratefix_feed_age_seconds{source="MTS"}', values: 5x40}
      - {series: 'ratefix_market_open{source="MTS"}', values: 1x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixFeedSilent
        exp_alerts: []
  - name: RatefixClockAhead fires
    interval: 1m
    input_series:
      - {series: 'ratefix_records_total{service="fixing",outcome="rejected",reason="clock_ahead"}', values: _x25 1x15}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixClockAhead
        exp_alerts:
          - exp_labels: {severity: page, service: fixing}
            exp_annotations:
              summary: A clock record is far ahead of the broker's time.
              runbook: docs/runbook.md#alerts
  - name: RatefixClockAhead stays quiet
    interval: 1m
    input_series:
      - {series: 'ratefix_records_total{service="fixing",outcome="rejected",reason="clock_ahead"}', values: 1x40}
      - {series: 'ratefix_records_total{service="futures",outcome="rejected",reason="too_late"}', values: 0+1x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixClockAhead
        exp_alerts: []
  - name: RatefixLagging fires
    interval: 1m
    input_series:
      - {series: 'ratefix_lag_records{service="futures"}', values: 200000x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixLagging
        exp_alerts:
          - exp_labels: {severity: ticket, service: futures}
            exp_annotations:
              summary: A service is far behind its input.
              runbook: docs/runbook.md#alerts
  - name: RatefixLagging stays quiet
    interval: 1m
    input_series:
      - {series: 'ratefix_lag_records{service="futures"}', values: 0x28 200000x2 0x10}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixLagging
        exp_alerts: []
  - name: RatefixSlowCommits fires
    interval: 1m
    input_series:
      - {series: 'ratefix_commit_seconds_bucket{service="futures",le="1.0"}', values: 0x40}
      - {series: 'ratefix_commit_seconds_bucket{service="futures",le="2.5"}', values: 0+9x40}
      - {series: 'ratefix_commit_seconds_bucket{service="futures",le="+Inf"}', values: 0+9x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixSlowCommits
        exp_alerts:
          - exp_labels: {severity: ticket, service: futures}
            exp_annotations:
              summary: Commits take over a second.
              runbook: docs/runbook.md#alerts
  - name: RatefixSlowCommits stays quiet
    interval: 1m
    input_series:
      - {series: 'ratefix_commit_seconds_bucket{service="futures",le="1.0"}', values: 0+9x40}
      - {series: 'ratefix_commit_seconds_bucket{service="futures",le="2.5"}', values: 0+9x40}
      - {series: 'ratefix_commit_seconds_bucket{service="futures",le="+Inf"}', values: 0+9x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixSlowCommits
        exp_alerts: []
  - name: RatefixRecordsRejected fires
    interval: 1m
    input_series:
      - {series: 'ratefix_records_total{service="futures",outcome="rejected",reason="bad_time"}', values: _x25 1x15}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixRecordsRejected
        exp_alerts:
          - exp_labels: {severity: ticket, service: futures, reason: bad_time}
            exp_annotations:
              summary: Input records are being rejected.
              runbook: docs/runbook.md#alerts
  - name: RatefixRecordsRejected stays quiet
    interval: 1m
    input_series:
      - {series: 'ratefix_records_total{service="futures",outcome="rejected",reason="bad_time"}', values: 7x40}
      - {series: 'ratefix_records_total{service="futures",outcome="used"}', values: 0+9x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixRecordsRejected
        exp_alerts: []
  - name: RatefixPublicationOverdue fires
    interval: 1m
    input_series:
      - {series: 'ratefix_next_publication_seconds{family="term-sofr"}', values: 600x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixPublicationOverdue
        exp_alerts:
          - exp_labels: {severity: page, family: term-sofr}
            exp_annotations:
              summary: A publication time has passed and the fixing service has not acted.
              runbook: docs/runbook.md#alerts
  - name: RatefixPublicationOverdue stays quiet
    interval: 1m
    input_series:
      - {series: 'ratefix_next_publication_seconds{family="term-sofr"}', values: 600x10 345600x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixPublicationOverdue
        exp_alerts: []
  - name: RatefixFixingHeld fires
    interval: 1m
    input_series:
      - {series: 'ratefix_held_fixings{family="term-sofr"}', values: 4x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixFixingHeld
        exp_alerts:
          - exp_labels: {severity: page, family: term-sofr}
            exp_annotations:
              summary: A fixing failed a check and waits for an operator.
              runbook: docs/runbook.md#alerts
  - name: RatefixFixingHeld stays quiet
    interval: 1m
    input_series:
      - {series: 'ratefix_held_fixings{family="term-sofr"}', values: 4x10 0x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixFixingHeld
        exp_alerts: []
  - name: RatefixFixingLate fires
    interval: 1m
    input_series:
      - {series: 'ratefix_late_fixings{family="sofr-averages"}', values: 3x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixFixingLate
        exp_alerts:
          - exp_labels: {severity: page, family: sofr-averages}
            exp_annotations:
              summary: A fixing is past its time and not out.
              runbook: docs/runbook.md#alerts
  - name: RatefixFixingLate stays quiet
    interval: 1m
    input_series:
      - {series: 'ratefix_late_fixings{family="sofr-averages"}', values: 0x25 3x15}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixFixingLate
        exp_alerts: []
  - name: RatefixRestatementFlagged fires
    interval: 1m
    input_series:
      - {series: 'ratefix_flagged_fixings{family="repo-eur"}', values: 1x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixRestatementFlagged
        exp_alerts:
          - exp_labels: {severity: ticket, family: repo-eur}
            exp_annotations:
              summary: A published value would now differ.
              runbook: docs/runbook.md#alerts
  - name: RatefixRestatementFlagged stays quiet
    interval: 1m
    input_series:
      - {series: 'ratefix_flagged_fixings{family="repo-eur"}', values: 0x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixRestatementFlagged
        exp_alerts: []
  - name: RatefixFallbackUsed fires
    interval: 1m
    input_series:
      - {series: 'ratefix_fallback_streak_days{benchmark="RFR-IE"}', values: 1x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixFallbackUsed
        exp_alerts:
          - exp_labels: {severity: ticket, benchmark: RFR-IE}
            exp_annotations:
              summary: The last fixing was a fallback.
              runbook: docs/runbook.md#alerts
  - name: RatefixFallbackUsed stays quiet
    interval: 1m
    input_series:
      - {series: 'ratefix_fallback_streak_days{benchmark="RFR-IE"}', values: 0x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixFallbackUsed
        exp_alerts: []
  - name: RatefixFallbackEscalation fires
    interval: 1m
    input_series:
      - {series: 'ratefix_fallback_streak_days{benchmark="RFR-IE"}', values: 4x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixFallbackEscalation
        exp_alerts:
          - exp_labels: {severity: page, benchmark: RFR-IE}
            exp_annotations:
              summary: A benchmark has been on a fallback for more than three days.
              runbook: docs/runbook.md#alerts
  - name: RatefixFallbackEscalation stays quiet
    interval: 1m
    input_series:
      - {series: 'ratefix_fallback_streak_days{benchmark="RFR-IE"}', values: 3x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixFallbackEscalation
        exp_alerts: []
  - name: RatefixPoorFit fires
    interval: 1m
    input_series:
      - {series: 'ratefix_fit_residual_bp', values: 2.5x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixPoorFit
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations:
              summary: The step curve misses the contracts by over 2 bp.
              runbook: docs/runbook.md#alerts
  - name: RatefixPoorFit stays quiet
    interval: 1m
    input_series:
      - {series: 'ratefix_fit_residual_bp', values: 0.3x40}
    alert_rule_test:
      - eval_time: 30m
        alertname: RatefixPoorFit
        exp_alerts: []
