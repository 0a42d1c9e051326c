# promtool test rules rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: a worker that stays down or unready, but not one that restarts
    interval: 1m
    input_series:
      - {series: 'up{job="feedsieve", instance="a"}', values: 1 0 0 0 0}
      - {series: 'up{job="feedsieve", instance="b"}', values: 1 1 1 0 0}
      - {series: 'up{job="other", instance="c"}', values: 0 0 0 0 0}
      - {series: 'feedsieve_ready{instance="a"}', values: 1 0 0 0 0}
      - {series: 'feedsieve_ready{instance="b"}', values: 1 1 1 0 0}
    alert_rule_test:
      - alertname: FeedsieveWorkerDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: feedsieve, instance: a, severity: warning}
            exp_annotations: {summary: a does not answer.}
      - alertname: FeedsieveNotReady
        eval_time: 4m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: a is not ready; its /readyz says why.}

  - name: a stage that no worker runs
    interval: 1m
    input_series:
      - {series: 'feedsieve_messages_total{stage="pre-scoring"}', values: 0x5}
      - {series: 'feedsieve_messages_total{stage="visibility"}', values: 0 0 stale}
      - {series: 'feedsieve_messages_total{stage="conversation"}', values: 0x5}
      - {series: 'feedsieve_messages_total{stage="labels"}', values: 0 0 stale}
      - {series: 'feedsieve_messages_total{stage="viewers"}', values: 0x5}
      - {series: 'feedsieve_messages_total{stage="impressions"}', values: 0x5}
    alert_rule_test:
      - {alertname: FeedsieveStageMissing, eval_time: 3m}
      - alertname: FeedsieveStageMissing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {stage: visibility, severity: critical}
            exp_annotations: {summary: "No worker runs visibility, so its topic is not read."}
          - exp_labels: {stage: labels, severity: critical}
            exp_annotations: {summary: "No worker runs labels, so its topic is not read."}

  - name: a stage that runs only for HTTP, but not one that a worker of any release runs for Kafka
    interval: 1m
    input_series:
      - {series: 'feedsieve_stage_running{instance="api", stage="pre-scoring"}', values: 0x5}
      - {series: 'feedsieve_stage_running{instance="api", stage="scorer"}', values: 0x5}
      - {series: 'feedsieve_stage_running{instance="api", stage="visibility"}', values: 0x5}
      - {series: 'feedsieve_stage_running{instance="api", stage="conversation"}', values: 0x5}
      - {series: 'feedsieve_stage_running{instance="api", stage="labels"}', values: 1x5}
      - {series: 'feedsieve_stage_running{instance="api", stage="viewers"}', values: 1x5}
      - {series: 'feedsieve_stage_running{instance="api", stage="impressions"}', values: 1x5}
      - {series: 'feedsieve_stage_running{instance="api", stage="traces"}', values: 0x5}
      - {series: 'feedsieve_messages_total{instance="api", stage="pre-scoring"}', values: 0+9x5}
      - {series: 'feedsieve_messages_total{instance="api", stage="scorer"}', values: 0+9x5}
      - {series: 'feedsieve_stage_running{instance="new", stage="visibility"}', values: 1x5}
      - {series: 'feedsieve_messages_total{instance="old", stage="conversation"}', values: 0x5}
    alert_rule_test:
      - alertname: FeedsieveStageMissing
        eval_time: 3m
        exp_alerts:
          - exp_labels: {stage: pre-scoring, severity: critical}
            exp_annotations: {summary: "No worker runs pre-scoring, so its topic is not read."}
          - exp_labels: {stage: scorer, severity: critical}
            exp_annotations: {summary: "No worker runs scorer, so its topic is not read."}

  - name: a table that stays behind, but not one that catches up
    interval: 1m
    input_series:
      - {series: 'feedsieve_table_behind{instance="a", table="labels"}', values: 0 1 1 1 1}
      - {series: 'feedsieve_table_behind{instance="a", table="viewers"}', values: 0 1 0 1 1}
    alert_rule_test:
      - alertname: FeedsieveTableBehind
        eval_time: 4m
        exp_alerts:
          - exp_labels: {table: labels, severity: critical}
            exp_annotations: {summary: "The labels table is behind its topic, so feeds may show what they should not."}

  - name: lag adds up over workers, and a burst is let pass
    interval: 1m
    input_series:
      - {series: 'feedsieve_consumer_lag{stage="pre-scoring", instance="a"}', values: 600x6}
      - {series: 'feedsieve_consumer_lag{stage="pre-scoring", instance="b"}', values: 600x6}
      - {series: 'feedsieve_consumer_lag{stage="labels", instance="a"}', values: 0 0 0 0 9000 9000 9000}
      - {series: 'feedsieve_consumer_lag{stage="traces", instance="a"}', values: 600x6}
    alert_rule_test:
      - alertname: FeedsieveLag
        eval_time: 6m
        exp_alerts:
          - exp_labels: {stage: pre-scoring, severity: warning}
            exp_annotations: {summary: pre-scoring is 1200 messages behind.}

  - name: slow feeds
    interval: 1m
    input_series:
      - {series: 'feedsieve_request_seconds_bucket{job="slow", le="1.0"}', values: 0+950x15}
      - {series: 'feedsieve_request_seconds_bucket{job="slow", le="2.5"}', values: 0+1000x15}
      - {series: 'feedsieve_request_seconds_bucket{job="slow", le="+Inf"}', values: 0+1000x15}
      - {series: 'feedsieve_request_seconds_bucket{job="quick", le="1.0"}', values: 0+995x15}
      - {series: 'feedsieve_request_seconds_bucket{job="quick", le="2.5"}', values: 0+1000x15}
      - {series: 'feedsieve_request_seconds_bucket{job="quick", le="+Inf"}', values: 0+1000x15}
    alert_rule_test:
      - alertname: FeedsieveSlowFeeds
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: slow, severity: warning}
            exp_annotations: {summary: More than 1% of feeds take over a second.}

  - name: the first dead letter and a later one each fire, and then resolve
    interval: 1m
    input_series:
      - {series: 'feedsieve_dead_letters_total{stage="scorer", kind="bad_input"}', values: _ _ 1x17 2x15}
      - {series: 'feedsieve_dead_letters_total{stage="scorer", kind="refused"}', values: 0x35}
    alert_rule_test:
      - alertname: FeedsieveDeadLetters
        eval_time: 2m
        exp_alerts: &dead-letter
          - exp_labels: {stage: scorer, kind: bad_input, severity: warning}
            exp_annotations: {summary: "scorer wrote dead letters of kind bad_input; see `feedsieve dead-letters list`."}
      - {alertname: FeedsieveDeadLetters, eval_time: 15m}
      - {alertname: FeedsieveDeadLetters, eval_time: 21m, exp_alerts: *dead-letter}
      - {alertname: FeedsieveDeadLetters, eval_time: 35m}

  - name: a missed scrape does not make old dead letters new
    interval: 1m
    input_series:
      - {series: 'feedsieve_dead_letters_total{stage="scorer", kind="bad_input"}', values: 3x30 stale 3x30}
    alert_rule_test:
      - {alertname: FeedsieveDeadLetters, eval_time: 41m}

  - name: degraded and empty feeds count as a share, and no traffic is no alarm
    interval: 1m
    input_series:
      - {series: 'feedsieve_feeds_total{job="bad"}', values: 0+1000x10}
      - {series: 'feedsieve_degraded_feeds_total{job="bad"}', values: 0+20x10}
      - {series: 'feedsieve_empty_feeds_total{job="bad"}', values: 0+100x10}
      - {series: 'feedsieve_feeds_total{job="good"}', values: 0+1000x10}
      - {series: 'feedsieve_degraded_feeds_total{job="good"}', values: 0+5x10}
      - {series: 'feedsieve_empty_feeds_total{job="good"}', values: 0+40x10}
      - {series: 'feedsieve_feeds_total{job="idle"}', values: 9x10}
      - {series: 'feedsieve_degraded_feeds_total{job="idle"}', values: 9x10}
      - {series: 'feedsieve_empty_feeds_total{job="idle"}', values: 9x10}
    alert_rule_test:
      - alertname: FeedsieveDegradedFeeds
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: bad, severity: critical}
            exp_annotations: {summary: "2% of feeds are degraded: a filter or its lookup fails."}
      - alertname: FeedsieveEmptyFeeds
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: bad, severity: critical}
            exp_annotations: {summary: 10% of feeds are empty.}

  - name: an anomaly on one worker
    interval: 1m
    input_series:
      - {series: 'feedsieve_filter_anomaly{filter="vf", kind="collapse", instance="a"}', values: 0 1 1 0}
      - {series: 'feedsieve_filter_anomaly{filter="vf", kind="collapse", instance="b"}', values: 0x3}
      - {series: 'feedsieve_filter_anomaly{filter="vf", kind="spike", instance="a"}', values: 0x3}
    alert_rule_test:
      - alertname: FeedsieveFilterAnomaly
        eval_time: 2m
        exp_alerts:
          - exp_labels: {filter: vf, kind: collapse, severity: warning}
            exp_annotations: {summary: The removal rate of vf shows a collapse.}
      - {alertname: FeedsieveFilterAnomaly, eval_time: 3m}

  - name: a silent scorer and a slow one, but not requests that were lost long ago, nor a restart
    interval: 1m
    input_series:
      - {series: 'feedsieve_unscored_requests{job="silent"}', values: -7 -7 -4x10}
      - {series: 'feedsieve_messages_total{job="silent", stage="visibility"}', values: 0 50x11}
      - {series: 'feedsieve_unscored_requests{job="slow"}', values: 0+300x12}
      - {series: 'feedsieve_messages_total{job="slow", stage="visibility"}', values: 0+50x12}
      - {series: 'feedsieve_unscored_requests{job="idle"}', values: 5000 NaN 5000x10}
      - {series: 'feedsieve_messages_total{job="idle", stage="visibility"}', values: 50x12}
    alert_rule_test:
      - alertname: FeedsieveScorerSilent
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: silent, severity: critical}
            exp_annotations: {summary: "Requests wait for the scorer, and no scores come."}
      - alertname: FeedsieveScorerBehind
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: slow, severity: warning}
            exp_annotations: {summary: The scorer is 3000 requests behind.}

  - name: a scorer that is often late, but not one that seldom is, nor a baseline that came second
    interval: 1m
    input_series:
      - {series: 'feedsieve_outside_scores_total{job="late", source="scorer", fate="used"}', values: 0+750x10}
      - {series: 'feedsieve_outside_scores_total{job="late", source="scorer", fate="dropped"}', values: 0+250x10}
      - {series: 'feedsieve_outside_scores_total{job="late", source="baseline", fate="used"}', values: 0+250x10}
      - {series: 'feedsieve_outside_scores_total{job="good", source="scorer", fate="used"}', values: 0+995x10}
      - {series: 'feedsieve_outside_scores_total{job="good", source="baseline", fate="used"}', values: 0+5x10}
      - {series: 'feedsieve_outside_scores_total{job="good", source="baseline", fate="dropped"}', values: 0+500x10}
    alert_rule_test:
      - alertname: FeedsieveScorerLate
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: late, severity: critical}
            exp_annotations: {summary: "The scorer is late or dead: the baseline ranks 25% of feeds."}

  - name: the slow path
    interval: 1m
    input_series:
      - {series: 'feedsieve_compiled{instance="a"}', values: 0x10}
      - {series: 'feedsieve_compiled{instance="b"}', values: 1x10}
    alert_rule_test:
      - alertname: FeedsieveSlowPath
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: a runs without the compiled scan.}

  - name: a settings file that stays bad or waits for a restart, but not one that is soon mended
    interval: 1m
    input_series:
      - {series: 'feedsieve_reload_failed{instance="a"}', values: 0 1 1 1}
      - {series: 'feedsieve_reload_failed{instance="b"}', values: 0 1 0 1}
      - {series: 'feedsieve_restart_needed{instance="a"}', values: 2x35}
      - {series: 'feedsieve_restart_needed{instance="b"}', values: 2x10 0x25}
    alert_rule_test:
      - alertname: FeedsieveReloadFailed
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: "a refuses its settings files, and may not start with them; its log says why."}
      - {alertname: FeedsieveRestartNeeded, eval_time: 20m}
      - alertname: FeedsieveRestartNeeded
        eval_time: 35m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: a has changed settings that only a restart takes up; its log names them.}

  - name: a worker that keeps other rules, but not a change that takes two minutes to reach all
    interval: 1m
    input_series:
      - {series: 'feedsieve_settings_info{job="feedsieve", instance="a", digest="first"}', values: 1 1 stale}
      - {series: 'feedsieve_settings_info{job="feedsieve", instance="a", digest="second"}', values: _ _ 1x7 stale}
      - {series: 'feedsieve_settings_info{job="feedsieve", instance="a", digest="third"}', values: _x10 1x10}
      - {series: 'feedsieve_settings_info{job="feedsieve", instance="b", digest="first"}', values: 1 1 1 1 stale}
      - {series: 'feedsieve_settings_info{job="feedsieve", instance="b", digest="second"}', values: _x4 1x16}
    alert_rule_test:
      - {alertname: FeedsieveSettingsDiffer, eval_time: 3m}
      - {alertname: FeedsieveSettingsDiffer, eval_time: 9m}
      - alertname: FeedsieveSettingsDiffer
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: feedsieve, severity: warning}
            exp_annotations: {summary: Workers have 2 different sets of rules in force.}

  - name: a decision that Kafka refuses
    interval: 1m
    input_series:
      - {series: 'feedsieve_decisions_lost_total{instance="a"}', values: 0 0 1x20}
    alert_rule_test:
      - alertname: FeedsieveDecisionsLost
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "Kafka refuses the decisions of a; its log says why."}
      - {alertname: FeedsieveDecisionsLost, eval_time: 15m}
