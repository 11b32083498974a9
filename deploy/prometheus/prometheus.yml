global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # The hosts are those of compose.yaml. Every metric carries its own `service` label.
  - job_name: ratefix
    static_configs:
      - targets:
          - board:9400
          - futures:9401
          - repo:9402
          - reference:9403
          - fixing:9404
          - clock:9405
          - indicative:9406
          - nyfed:9407
  # This gateway is optional, so it has a job that RatefixServiceDown leaves alone. RatefixFeedSilent covers it.
  - job_name: ratefix-databento
    static_configs:
      - targets:
          - databento:9408
