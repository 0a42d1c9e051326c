groups:
  - name: feedsieve
    rules:
      # Every worker reports the same number.
      - record: job:feedsieve_unscored_requests:max
        expr: max by (job) (feedsieve_unscored_requests)

      # A worker of release 0.2 or older has only its counters to go by.
      - record: stage:feedsieve_stage_running:max
        expr: >-
          max by (stage) (
            feedsieve_stage_running
            or (feedsieve_messages_total >= bool 0 unless on (job, instance) feedsieve_stage_running)
          )

      - alert: FeedsieveWorkerDown
        expr: up{job="feedsieve"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      # Only a worker that runs a stage reports its lag, so FeedsieveLag cannot see this.
      - alert: FeedsieveStageMissing
        expr: >-
          stage:feedsieve_stage_running:max{stage!="traces"} == 0
          or absent(stage:feedsieve_stage_running:max{stage="pre-scoring"})
          or absent(stage:feedsieve_stage_running:max{stage="visibility"})
          or absent(stage:feedsieve_stage_running:max{stage="conversation"})
          or absent(stage:feedsieve_stage_running:max{stage="labels"})
          or absent(stage:feedsieve_stage_running:max{stage="viewers"})
          or absent(stage:feedsieve_stage_running:max{stage="impressions"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No worker runs {{ $labels.stage }}, so its topic is not read."

      - alert: FeedsieveNotReady
        expr: feedsieve_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not ready; its /readyz says why."

      - alert: FeedsieveLag
        expr: sum by (job, stage) (feedsieve_consumer_lag) > 1000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stage }} is {{ $value }} messages behind."

      - alert: FeedsieveTableBehind
        expr: max by (job, table) (feedsieve_table_behind) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.table }} table is behind its topic, so feeds may show what they should not."

      - alert: FeedsieveSlowFeeds
        expr: histogram_quantile(0.99, sum by (job, le) (rate(feedsieve_request_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: More than 1% of feeds take over a second.

      # The second half catches letters from before a worker's first scrape, which show as no increase.
      - alert: FeedsieveDeadLetters
        expr: >-
          sum by (job, stage, kind) (
            increase(feedsieve_dead_letters_total[10m]) > 0
            or (feedsieve_dead_letters_total > 0 unless last_over_time(feedsieve_dead_letters_total[1h] offset 10m))
          )
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stage }} wrote dead letters of kind {{ $labels.kind }}; see `feedsieve dead-letters list`."

      - alert: FeedsieveDegradedFeeds
        expr: sum by (job) (rate(feedsieve_degraded_feeds_total[5m])) / sum by (job) (rate(feedsieve_feeds_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of feeds are degraded: a filter or its lookup fails."

      - alert: FeedsieveEmptyFeeds
        expr: sum by (job) (rate(feedsieve_empty_feeds_total[5m])) / sum by (job) (rate(feedsieve_feeds_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of feeds are empty."

      # The worker takes a lasting change as usual after 30 windows, so `for` must stay well below that.
      - alert: FeedsieveFilterAnomaly
        expr: max by (job, filter, kind) (feedsieve_filter_anomaly) == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The removal rate of {{ $labels.filter }} shows a {{ $labels.kind }}."

      # A lost or a repeated answer shifts the gauge for good, so these two measure from the hour's low.
      - alert: FeedsieveScorerSilent
        expr: >-
          job:feedsieve_unscored_requests:max - min_over_time(job:feedsieve_unscored_requests:max[1h]) > 0
          and sum by (job) (rate(feedsieve_messages_total{stage="visibility"}[2m])) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Requests wait for the scorer, and no scores come.

      - alert: FeedsieveScorerBehind
        expr: job:feedsieve_unscored_requests:max - min_over_time(job:feedsieve_unscored_requests:max[1h]) > 1000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The scorer is {{ $value }} requests behind."

      # The baseline's answers count as scores for the two above, so they are quiet while it stands in.
      - alert: FeedsieveScorerLate
        expr: >-
          sum by (job) (rate(feedsieve_outside_scores_total{source="baseline", fate="used"}[5m]))
          / sum by (job) (rate(feedsieve_outside_scores_total{fate="used"}[5m])) > 0.01
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The scorer is late or dead: the baseline ranks {{ $value | humanizePercentage }} of feeds."

      - alert: FeedsieveDecisionsLost
        expr: increase(feedsieve_decisions_lost_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Kafka refuses the decisions of {{ $labels.instance }}; its log says why."

      - alert: FeedsieveReloadFailed
        expr: feedsieve_reload_failed == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses its settings files, and may not start with them; its log says why."

      # A ConfigMap takes a minute or two to reach every pod.
      - alert: FeedsieveSettingsDiffer
        expr: count by (job) (count by (job, digest) (feedsieve_settings_info)) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Workers have {{ $value }} different sets of rules in force."

      - alert: FeedsieveRestartNeeded
        expr: feedsieve_restart_needed > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has changed settings that only a restart takes up; its log names them."

      - alert: FeedsieveSlowPath
        expr: feedsieve_compiled == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} runs without the compiled scan."
