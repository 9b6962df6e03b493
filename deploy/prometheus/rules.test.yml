# promtool test rules rules.test.yml
# Each rule is seen quiet, and then firing.
rule_files: [rules.yml]

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="tickwatch"}', values: 1x10 0x10}
    alert_rule_test:
      - {alertname: TickwatchDown, eval_time: 12m}
      - alertname: TickwatchDown
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: critical, job: tickwatch}
            exp_annotations:
              summary: Tickwatch does not answer, so no alarm can come from it.

  - interval: 1m
    input_series:
      - {series: 'tickwatch_redis_up', values: 1x10 0x10}
    alert_rule_test:
      - {alertname: TickwatchRedisDown, eval_time: 10m}
      - alertname: TickwatchRedisDown
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Tickwatch cannot use Redis, and refuses readings.

  - interval: 1m
    input_series:
      - {series: 'tickwatch_readings_total{status="scored"}', values: 0+60x10 600x80}
      - {series: 'tickwatch_streams', values: 3x90}
    alert_rule_test:
      - {alertname: TickwatchNoReadings, eval_time: 60m}
      - alertname: TickwatchNoReadings
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: No stream has had a reading for an hour.

  - interval: 1m
    input_series:
      - {series: 'tickwatch_refusals_total{code="422"}', values: 0+600x40}
      - {series: 'tickwatch_refusals_total{code="503"}', values: 0x20 0+60x20}
    alert_rule_test:
      - {alertname: TickwatchRefusingRequests, eval_time: 20m}
      - alertname: TickwatchRefusingRequests
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Requests are refused for overload or for a failure.

  - interval: 1m
    input_series:
      - {series: 'tickwatch_request_seconds_bucket{le="1.0"}', values: 0+100x20 2050+50x20}
      - {series: 'tickwatch_request_seconds_bucket{le="2.5"}', values: 0+100x41}
      - {series: 'tickwatch_request_seconds_bucket{le="+Inf"}', values: 0+100x41}
    alert_rule_test:
      - {alertname: TickwatchSlow, eval_time: 20m}
      - alertname: TickwatchSlow
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: One request in a hundred takes over a second.

  - interval: 1m
    input_series:
      - {series: 'tickwatch_jobs_waiting', values: 2x120}
      - {series: 'tickwatch_jobs_total{state="promoted"}', values: 0+1x40 40x80}
    alert_rule_test:
      - {alertname: TickwatchJobsStuck, eval_time: 60m}
      - alertname: TickwatchJobsStuck
        eval_time: 110m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Jobs are waiting and none ends. Check that a worker is running.

  - interval: 1m
    input_series:
      - {series: 'tickwatch_jobs_total{state="failed"}', values: 4x20 5x10}
    alert_rule_test:
      - {alertname: TickwatchJobFailed, eval_time: 20m}
      - alertname: TickwatchJobFailed
        eval_time: 23m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A job has failed. The worker's log has the cause.

  - interval: 1m
    input_series:
      - {series: 'tickwatch_delivery_up{destination="scada"}', values: 1x5 0 1x5 0x20}
      - {series: 'tickwatch_delivery_lag_seconds{destination="scada"}', values: 0x12 0+60x20}
    alert_rule_test:
      - {alertname: TickwatchDeliveryFailing, eval_time: 12m}
      - alertname: TickwatchDeliveryFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, destination: scada}
            exp_annotations:
              summary: Alerts are not reaching scada.

  - interval: 1m
    input_series:
      - {series: 'tickwatch_delivery_undelivered{destination="scada"}', values: 0x10 1x5}
    alert_rule_test:
      - {alertname: TickwatchAlertsUndelivered, eval_time: 10m}
      - alertname: TickwatchAlertsUndelivered
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, destination: scada}
            exp_annotations:
              summary: Some alerts never reached scada. See Delivery in the console.

  - interval: 1m
    input_series:
      - {series: 'tickwatch_active_alarms{kind="anomaly", severity="low"}', values: 1x15}
      - {series: 'tickwatch_active_alarms{kind="anomaly", severity="high"}', values: 0x10 1x5}
    alert_rule_test:
      - {alertname: TickwatchHighAlarm, eval_time: 10m}
      - alertname: TickwatchHighAlarm
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: An anomaly of high severity is open.

  - interval: 1m
    input_series:
      - {series: 'tickwatch_active_alarms{kind="silent", severity="medium"}', values: 1x5 0x5 1x20}
    alert_rule_test:
      - {alertname: TickwatchStreamsSilent, eval_time: 20m}
      - alertname: TickwatchStreamsSilent
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A stream that is in service has gone silent.

  - interval: 1m
    input_series:
      - {series: 'tickwatch_standing_anomalies{verdict="confirmed"}', values: 1x150}
      - {series: 'tickwatch_standing_anomalies{verdict="none"}', values: 0x70 1x80}
    alert_rule_test:
      - {alertname: TickwatchStandingAnomaly, eval_time: 120m}
      - alertname: TickwatchStandingAnomaly
        eval_time: 140m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A standing anomaly awaits a verdict. Is it the new normal, or a fault?

  - interval: 1m
    input_series:
      - {series: 'tickwatch_active_alarms{kind="drift", severity="low"}', values: 3x15}
      - {series: 'tickwatch_active_alarms{kind="drift", severity="medium"}', values: 0x10 1x5}
    alert_rule_test:
      - {alertname: TickwatchDriftGrowing, eval_time: 10m}
      - alertname: TickwatchDriftGrowing
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A sensor has drifted far from what the others imply.

  - interval: 1m
    input_series:
      - {series: 'tickwatch_stream_time_to_limit_seconds{stream="pump-1"}', values: 700000x20 500000x20}
    alert_rule_test:
      - {alertname: TickwatchLimitNear, eval_time: 30m}
      - alertname: TickwatchLimitNear
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, stream: pump-1}
            exp_annotations:
              summary: A drifting sensor of pump-1 may reach its limit within a week.
