global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files:
  - rules.yml

scrape_configs:
  # The rules and the dashboard look for this job name.
  - job_name: feedsieve
    static_configs:
      - targets: ["worker:8066"]
