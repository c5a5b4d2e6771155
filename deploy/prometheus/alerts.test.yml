# promtool test rules deploy/prometheus/alerts.test.yml
# Each alert is shown quiet once and firing once.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: one worker is enough, and a worker that leaves discovery counts as gone
    interval: 1m
    external_url: http://prometheus
    input_series:
      - series: roadcast_ready{job="kubernetes-pods", instance="a"}
        values: 1x10 stale
      - series: up{job="roadcast-worker", instance="b"}
        values: 0x20
    alert_rule_test:
      - {alertname: RoadcastNoWorker, eval_time: 10m, exp_alerts: []}
      - alertname: RoadcastNoWorker
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No worker answers, so nothing is being forecast.
              runbook: http://prometheus/user/runbook.md#roadcastnoworker

  - name: a quick restart is no outage
    interval: 1m
    external_url: http://prometheus
    input_series:
      - series: up{job="roadcast-worker", instance="a"}
        values: 1 0 0 1 1 0x10
    alert_rule_test:
      - {alertname: RoadcastWorkerDown, eval_time: 6m, exp_alerts: []}
      - alertname: RoadcastWorkerDown
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, job: roadcast-worker, instance: a}
            exp_annotations:
              summary: Worker a does not answer.
              runbook: http://prometheus/user/runbook.md#roadcastworkerdown

  - name: progress ends at minute 10, and the watchdog restarts it two minutes later
    interval: 1m
    external_url: http://prometheus
    input_series:
      - series: roadcast_last_progress_timestamp_seconds{job="roadcast-worker", instance="a"}
        values: 0+60x10 600 600 780+60x5
    alert_rule_test:
      - {alertname: RoadcastWorkerStalled, eval_time: 11m, exp_alerts: []}
      - {alertname: RoadcastWorkerStalled, eval_time: 13m, exp_alerts: []}
      - alertname: RoadcastWorkerStalled
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: roadcast-worker, instance: a}
            exp_annotations:
              summary: Worker a has been stuck for over a minute.
              runbook: http://prometheus/user/runbook.md#roadcastworkerstalled

  - name: a restore of five minutes is allowed
    interval: 1m
    external_url: http://prometheus
    input_series:
      - series: roadcast_ready{job="roadcast-worker", instance="a"}
        values: 0x4 1x4 0x15
    alert_rule_test:
      - {alertname: RoadcastWorkerNotReady, eval_time: 15m, exp_alerts: []}
      - alertname: RoadcastWorkerNotReady
        eval_time: 21m
        exp_alerts:
          - exp_labels: {severity: critical, job: roadcast-worker, instance: a}
            exp_annotations:
              summary: Worker a has not been ready for 10 minutes.
              runbook: http://prometheus/user/runbook.md#roadcastworkernotready

  - name: a recovers every other minute, b restarts as often, c recovers once, d keeps stalling
    interval: 2m
    external_url: http://prometheus
    input_series:
      - series: roadcast_recoveries_total{job="roadcast-worker", instance="a"}
        values: 0+1x10
      - series: roadcast_ready{job="roadcast-worker", instance="b"}
        values: 0 stale
      - series: process_start_time_seconds{job="roadcast-worker", instance="b"}
        values: 0+120x10
      - series: roadcast_recoveries_total{job="roadcast-worker", instance="c"}
        values: 0 1x9
      - series: roadcast_transactions_total{job="roadcast-worker", instance="d", outcome="committed"}
        values: 9 1 9 1 9 1 9 1 9 1
    alert_rule_test:
      - {alertname: RoadcastWorkerUnstable, eval_time: 4m, exp_alerts: []}
      - alertname: RoadcastWorkerUnstable
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: roadcast-worker, instance: a}
            exp_annotations:
              summary: Worker a keeps recovering or restarting.
              runbook: http://prometheus/user/runbook.md#roadcastworkerunstable
          - exp_labels: {severity: warning, job: roadcast-worker, instance: b}
            exp_annotations:
              summary: Worker b keeps recovering or restarting.
              runbook: http://prometheus/user/runbook.md#roadcastworkerunstable
          - exp_labels: {severity: warning, job: roadcast-worker, instance: d}
            exp_annotations:
              summary: Worker d keeps recovering or restarting.
              runbook: http://prometheus/user/runbook.md#roadcastworkerunstable

  - name: bursts that are worked off do not count
    interval: 1m
    external_url: http://prometheus
    input_series:
      - series: roadcast_lag_messages{job="roadcast-worker", instance="a"}
        values: 20000 0x3 20000 0x3 20000 0x3 600+10x15
      - series: roadcast_lag_messages{job="roadcast-worker", instance="b"}
        values: 0x14 600x15
    alert_rule_test:
      - {alertname: RoadcastFallingBehind, eval_time: 15m, exp_alerts: []}
      - alertname: RoadcastFallingBehind
        eval_time: 26m
        exp_alerts:
          - exp_labels: {severity: critical, job: roadcast-worker}
            exp_annotations:
              summary: Readings have been waiting for a worker for 10 minutes.
              runbook: http://prometheus/user/runbook.md#roadcastfallingbehind

  - name: from minute 20 a tenth of the readings take over 10 s
    interval: 1m
    external_url: http://prometheus
    input_series:
      - series: roadcast_latency_seconds_bucket{job="roadcast-worker", instance="a", le="10.0"}
        values: 0+100x20 2090+90x30
      - series: roadcast_latency_seconds_bucket{job="roadcast-worker", instance="a", le="30.0"}
        values: 0+100x51
      - series: roadcast_latency_seconds_bucket{job="roadcast-worker", instance="a", le="+Inf"}
        values: 0+100x51
    alert_rule_test:
      - {alertname: RoadcastForecastsSlow, eval_time: 30m, exp_alerts: []}
      - alertname: RoadcastForecastsSlow
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, job: roadcast-worker}
            exp_annotations:
              summary: Over 1% of batches wait more than 10 s for their forecasts.
              runbook: http://prometheus/user/runbook.md#roadcastforecastsslow

  - name: a loss before the first scrape shows too, and an old one does not
    interval: 1m
    external_url: http://prometheus
    input_series:
      - series: roadcast_lost_messages_total{job="roadcast-worker", instance="a"}
        values: _x80 500x10
      - series: roadcast_lost_messages_total{job="roadcast-worker", instance="b"}
        values: 0 7x90
    alert_rule_test:
      - {alertname: RoadcastInputLost, eval_time: 70m, exp_alerts: []}
      - alertname: RoadcastInputLost
        eval_time: 85m
        exp_alerts:
          - exp_labels: {severity: warning, job: roadcast-worker, instance: a}
            exp_annotations:
              summary: Kafka deleted readings before worker a had read them.
              runbook: http://prometheus/user/runbook.md#roadcastinputlost

  - name: a fault in a running worker
    interval: 1m
    external_url: http://prometheus
    input_series:
      - series: roadcast_state_faults_total{job="roadcast-worker", instance="a"}
        values: 0x80 1x10
    alert_rule_test:
      - {alertname: RoadcastStateDamaged, eval_time: 70m, exp_alerts: []}
      - alertname: RoadcastStateDamaged
        eval_time: 85m
        exp_alerts:
          - exp_labels: {severity: warning, job: roadcast-worker, instance: a}
            exp_annotations:
              summary: A sensor of worker a has lost what it had learnt.
              runbook: http://prometheus/user/runbook.md#roadcaststatedamaged

  - name: an idle worker is fine while another publishes
    interval: 5m
    external_url: http://prometheus
    input_series:
      - series: roadcast_forecasts_total{job="roadcast-worker", instance="a"}
        values: 0+100x6 600x6
      - series: roadcast_forecasts_total{job="roadcast-worker", instance="b"}
        values: 0x13
    alert_rule_test:
      - {alertname: RoadcastNoForecasts, eval_time: 34m, exp_alerts: []}
      - alertname: RoadcastNoForecasts
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: critical, job: roadcast-worker}
            exp_annotations:
              summary: Workers are running, but have published no forecast for 15 minutes.
              runbook: http://prometheus/user/runbook.md#roadcastnoforecasts

  - name: from minute 40 everything is late; 1% invalid is tolerated
    interval: 1m
    external_url: http://prometheus
    input_series:
      - series: roadcast_readings_total{job="roadcast-worker", instance="a"}
        values: 0+100x40 4000x40
      - series: roadcast_rejected_total{job="roadcast-worker", instance="a", reason="late"}
        values: 0x40 100+100x40
      - series: roadcast_rejected_total{job="roadcast-worker", instance="a", reason="invalid"}
        values: 0+1x40 40x40
    alert_rule_test:
      - {alertname: RoadcastManyRejected, eval_time: 40m, exp_alerts: []}
      - alertname: RoadcastManyRejected
        eval_time: 75m
        exp_alerts:
          - exp_labels: {severity: warning, job: roadcast-worker, reason: late}
            exp_annotations:
              summary: More than one message in 20 is rejected as late.
              runbook: http://prometheus/user/runbook.md#roadcastmanyrejected

  - name: one refusal is enough
    interval: 1m
    external_url: http://prometheus
    input_series:
      - series: roadcast_rejected_total{job="roadcast-worker", instance="a", reason="too_many_sensors"}
        values: 0x10 1x5
      - series: roadcast_rejected_total{job="roadcast-worker", instance="a", reason="late"}
        values: 0+5x15
    alert_rule_test:
      - {alertname: RoadcastSensorLimitReached, eval_time: 9m, exp_alerts: []}
      - alertname: RoadcastSensorLimitReached
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: roadcast-worker, instance: a, reason: too_many_sensors}
            exp_annotations:
              summary: Worker a is full, and new sensors get no forecast.
              runbook: http://prometheus/user/runbook.md#roadcastsensorlimitreached

  - name: a tenth is usual, three tenths are not
    interval: 1m
    external_url: http://prometheus
    input_series:
      - series: roadcast_sensors{job="roadcast-worker", instance="a"}
        values: 100x80
      - series: roadcast_sensors_by_state{job="roadcast-worker", instance="a", state="faulty"}
        values: 10x40 30x40
    alert_rule_test:
      - {alertname: RoadcastManySensorsFaulty, eval_time: 60m, exp_alerts: []}
      - alertname: RoadcastManySensorsFaulty
        eval_time: 75m
        exp_alerts:
          - exp_labels: {severity: warning, job: roadcast-worker}
            exp_annotations:
              summary: 30% of the sensors are faulty.
              runbook: http://prometheus/user/runbook.md#roadcastmanysensorsfaulty

  - name: neither a good lead, a shadow model nor a handful of forecasts sets it off
    interval: 5m
    external_url: http://prometheus
    input_series:
      - series: roadcast_abs_error_vehicles_per_hour_total{job="roadcast-worker", instance="a", model="m", role="published", lead_seconds="300"}
        values: 0+1200x48
      - series: roadcast_persistence_abs_error_vehicles_per_hour_total{job="roadcast-worker", instance="a", model="m", role="published", lead_seconds="300"}
        values: 0+1000x48
      - series: roadcast_scored_forecasts_total{job="roadcast-worker", instance="a", model="m", role="published", lead_seconds="300"}
        values: 0+10x48
      - series: roadcast_abs_error_vehicles_per_hour_total{job="roadcast-worker", instance="a", model="m", role="published", lead_seconds="900"}
        values: 0+800x48
      - series: roadcast_persistence_abs_error_vehicles_per_hour_total{job="roadcast-worker", instance="a", model="m", role="published", lead_seconds="900"}
        values: 0+1000x48
      - series: roadcast_scored_forecasts_total{job="roadcast-worker", instance="a", model="m", role="published", lead_seconds="900"}
        values: 0+10x48
      - series: roadcast_abs_error_vehicles_per_hour_total{job="roadcast-worker", instance="a", model="s", role="shadow", lead_seconds="300"}
        values: 0+3000x48
      - series: roadcast_persistence_abs_error_vehicles_per_hour_total{job="roadcast-worker", instance="a", model="s", role="shadow", lead_seconds="300"}
        values: 0+1000x48
      - series: roadcast_scored_forecasts_total{job="roadcast-worker", instance="a", model="s", role="shadow", lead_seconds="300"}
        values: 0+10x48
      - series: roadcast_abs_error_vehicles_per_hour_total{job="roadcast-worker", instance="a", model="m", role="published", lead_seconds="3600"}
        values: 0+3000x48
      - series: roadcast_persistence_abs_error_vehicles_per_hour_total{job="roadcast-worker", instance="a", model="m", role="published", lead_seconds="3600"}
        values: 0+1000x48
      - series: roadcast_scored_forecasts_total{job="roadcast-worker", instance="a", model="m", role="published", lead_seconds="3600"}
        values: 0+1x48
    alert_rule_test:
      - {alertname: RoadcastWorseThanPersistence, eval_time: 90m, exp_alerts: []}
      - alertname: RoadcastWorseThanPersistence
        eval_time: 4h
        exp_alerts:
          - exp_labels: {severity: warning, job: roadcast-worker, model: m, lead_seconds: "300"}
            exp_annotations:
              summary: 300 s ahead, m does worse than repeating the last reading.
              runbook: http://prometheus/user/runbook.md#roadcastworsethanpersistence

  - name: half inside is too few, eight in ten are right
    interval: 5m
    external_url: http://prometheus
    input_series:
      - series: roadcast_inside_band_total{job="roadcast-worker", instance="a", model="m", lead_seconds="300", band="80"}
        values: 0+5x48
      - series: roadcast_scored_forecasts_total{job="roadcast-worker", instance="a", model="m", role="published", lead_seconds="300"}
        values: 0+10x48
      - series: roadcast_inside_band_total{job="roadcast-worker", instance="a", model="m", lead_seconds="900", band="80"}
        values: 0+8x48
      - series: roadcast_scored_forecasts_total{job="roadcast-worker", instance="a", model="m", role="published", lead_seconds="900"}
        values: 0+10x48
    alert_rule_test:
      - {alertname: RoadcastBandsTooNarrow, eval_time: 90m, exp_alerts: []}
      - alertname: RoadcastBandsTooNarrow
        eval_time: 4h
        exp_alerts:
          - exp_labels: {severity: warning, job: roadcast-worker, model: m, lead_seconds: "300"}
            exp_annotations:
              summary: 300 s ahead, the 80% band holds only 50% of the readings.
              runbook: http://prometheus/user/runbook.md#roadcastbandstoonarrow

  - name: the meter stops at minute 6
    interval: 1m
    external_url: http://prometheus
    input_series:
      - series: up{job="roadcast-meter", instance="a"}
        values: 1x5 0x5
    alert_rule_test:
      - {alertname: RoadcastMeterDown, eval_time: 6m, exp_alerts: []}
      - alertname: RoadcastMeterDown
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: critical, job: roadcast-meter, instance: a}
            exp_annotations:
              summary: Meter a does not answer, so its ramps get no advice.
              runbook: http://prometheus/user/runbook.md#roadcastmeterdown

  - name: a short fallback is the meter doing its job
    interval: 1m
    external_url: http://prometheus
    input_series:
      - series: roadcast_meter_fallback{job="roadcast-meter", instance="a", ramp_id="r"}
        values: 1x9 0x4 1x20
    alert_rule_test:
      - {alertname: RoadcastMeterInFallback, eval_time: 20m, exp_alerts: []}
      - alertname: RoadcastMeterInFallback
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: warning, job: roadcast-meter, instance: a, ramp_id: r}
            exp_annotations:
              summary: Ramp r has run at its fallback rate for 15 minutes.
              runbook: http://prometheus/user/runbook.md#roadcastmeterinfallback

  - name: under one job for all pods, ours are told from the others
    interval: 1m
    external_url: http://prometheus
    input_series:
      - series: up{job="kubernetes-pods", instance="other"}
        values: 1 0x20
      - series: up{job="kubernetes-pods", instance="worker"}
        values: 1 0x20
      - series: roadcast_ready{job="kubernetes-pods", instance="worker"}
        values: 1 stale
      - series: up{job="kubernetes-pods", instance="meter"}
        values: 1 0x20
      - series: roadcast_meter_fallback{job="kubernetes-pods", instance="meter", ramp_id="r"}
        values: 0 stale
      - series: up{job="kubernetes-pods", instance="sink"}
        values: 1 0x20
      - series: roadcast_sink_ready{job="kubernetes-pods", instance="sink"}
        values: 1 stale
    alert_rule_test:
      - alertname: RoadcastWorkerDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: kubernetes-pods, instance: worker}
            exp_annotations:
              summary: Worker worker does not answer.
              runbook: http://prometheus/user/runbook.md#roadcastworkerdown
      - alertname: RoadcastMeterDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, job: kubernetes-pods, instance: meter}
            exp_annotations:
              summary: Meter meter does not answer, so its ramps get no advice.
              runbook: http://prometheus/user/runbook.md#roadcastmeterdown
      - alertname: RoadcastSinkDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: kubernetes-pods, instance: sink}
            exp_annotations:
              summary: Sink sink is down, or cannot reach PostgreSQL or Kafka.
              runbook: http://prometheus/user/runbook.md#roadcastsinkdown

  - name: the database is away for 3 minutes, and then for good; the backlog never clears
    interval: 1m
    external_url: http://prometheus
    input_series:
      - series: roadcast_sink_ready{job="roadcast-sink", instance="a"}
        values: 0x2 1x17 0x20
      - series: roadcast_sink_active{job="roadcast-sink", instance="a"}
        values: 0x2 1x17 0x20
      - series: roadcast_sink_lag_messages{job="roadcast-sink", instance="a"}
        values: 50000x40
    alert_rule_test:
      - {alertname: RoadcastSinkDown, eval_time: 12m, exp_alerts: []}
      - {alertname: RoadcastSinkFallingBehind, eval_time: 12m, exp_alerts: []}
      - alertname: RoadcastSinkFallingBehind
        eval_time: 19m
        exp_alerts:
          - exp_labels: {severity: warning, job: roadcast-sink, instance: a}
            exp_annotations:
              summary: Events have been waiting for the sink for 15 minutes, so Grafana is behind.
              runbook: http://prometheus/user/runbook.md#roadcastsinkfallingbehind
      - alertname: RoadcastSinkDown
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: roadcast-sink, instance: a}
            exp_annotations:
              summary: Sink a is down, or cannot reach PostgreSQL or Kafka.
              runbook: http://prometheus/user/runbook.md#roadcastsinkdown
