# Gauges come from Redis and are the same on each replica, so they are joined by max.
# Counters of readings and requests are each replica's own, and are summed.
groups:
  - name: tickwatch-service
    rules:
      - alert: TickwatchDown
        expr: up{job="tickwatch"} == 0 or absent(up{job="tickwatch"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Tickwatch does not answer, so no alarm can come from it.

      - alert: TickwatchRedisDown
        expr: max(tickwatch_redis_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Tickwatch cannot use Redis, and refuses readings.

      - alert: TickwatchNoReadings
        expr: sum(rate(tickwatch_readings_total[1h])) == 0 and max(tickwatch_streams) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No stream has had a reading for an hour.

      - alert: TickwatchRefusingRequests
        expr: sum(rate(tickwatch_refusals_total{code=~"429|5.."}[5m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Requests are refused for overload or for a failure.

      - alert: TickwatchSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(tickwatch_request_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One request in a hundred takes over a second.

      - alert: TickwatchJobsStuck
        expr: max(tickwatch_jobs_waiting) > 0 and sum(increase(tickwatch_jobs_total[30m])) == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Jobs are waiting and none ends. Check that a worker is running.

      - alert: TickwatchJobFailed
        expr: max(increase(tickwatch_jobs_total{state="failed"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A job has failed. The worker's log has the cause.

  - name: tickwatch-delivery
    rules:
      - alert: TickwatchDeliveryFailing
        expr: >-
          max by (destination) (tickwatch_delivery_lag_seconds) > 300
          or max by (destination) (tickwatch_delivery_up) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Alerts are not reaching {{ $labels.destination }}.

      - alert: TickwatchAlertsUndelivered
        expr: >-
          max by (destination) (tickwatch_delivery_undelivered) > 0
          or max by (destination) (increase(tickwatch_delivery_gaps_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: Some alerts never reached {{ $labels.destination }}. See Delivery in the console.

  - name: tickwatch-plant
    rules:
      # For alarms by stream, with their suspects, use an alertmanager destination.
      - alert: TickwatchHighAlarm
        expr: max(tickwatch_active_alarms{kind="anomaly", severity="high"}) > 0
        labels: {severity: critical}
        annotations:
          summary: An anomaly of high severity is open.

      - alert: TickwatchStreamsSilent
        expr: max(sum by (instance) (tickwatch_active_alarms{kind="silent"})) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A stream that is in service has gone silent.

      - alert: TickwatchStandingAnomaly
        expr: max(tickwatch_standing_anomalies{verdict="none"}) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: A standing anomaly awaits a verdict. Is it the new normal, or a fault?

      # Levels that move together, as with the weather, are always low.
      - alert: TickwatchDriftGrowing
        expr: max(tickwatch_active_alarms{kind="drift", severity!="low"}) > 0
        labels: {severity: warning}
        annotations:
          summary: A sensor has drifted far from what the others imply.

      # An estimate wavers, so it must hold for a while.
      - alert: TickwatchLimitNear
        expr: min by (stream) (tickwatch_stream_time_to_limit_seconds) < 7 * 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A drifting sensor of {{ $labels.stream }} may reach its limit within a week.
