# Each alert has an entry in docs/runbook.md. `critical` means that forecasts are missing or wrong
# now; `warning` can wait for working hours. The windows suit readings every 5 minutes or less.
# A process is known by its own metrics, so the job may have any name. Under the names
# roadcast-worker, roadcast-meter and roadcast-sink, one that has never answered is noticed too.
# The links need the runbook's folder in Prometheus's --web.user-assets.
groups:
  - name: roadcast-service
    rules:
      - alert: RoadcastNoWorker
        expr: absent(roadcast_ready)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker answers, so nothing is being forecast.
          runbook: "{{ $externalURL }}/user/runbook.md#roadcastnoworker"

      - alert: RoadcastWorkerDown
        expr: up == 0 and (up{job="roadcast-worker"} or last_over_time(roadcast_ready[1d]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.instance }} does not answer.
          runbook: "{{ $externalURL }}/user/runbook.md#roadcastworkerdown"

      # Half the default --stall-timeout: at the whole, the watchdog starts the worker afresh.
      - alert: RoadcastWorkerStalled
        expr: >-
          timestamp(roadcast_last_progress_timestamp_seconds)
          - roadcast_last_progress_timestamp_seconds > 60
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.instance }} has been stuck for over a minute.
          runbook: "{{ $externalURL }}/user/runbook.md#roadcastworkerstalled"

      - alert: RoadcastWorkerNotReady
        expr: roadcast_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Worker {{ $labels.instance }} has not been ready for 10 minutes.
          runbook: "{{ $externalURL }}/user/runbook.md#roadcastworkernotready"

      # The watchdog's restart keeps the process, and shows only as counters that begin again.
      - alert: RoadcastWorkerUnstable
        expr: >-
          increase(roadcast_recoveries_total[30m]) > 5
          or (changes(process_start_time_seconds[30m]) > 3 and last_over_time(roadcast_ready[30m]))
          or sum without (outcome) (resets(roadcast_transactions_total{outcome="committed"}[30m])) > 3
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.instance }} keeps recovering or restarting.
          runbook: "{{ $externalURL }}/user/runbook.md#roadcastworkerunstable"

      - alert: RoadcastFallingBehind
        expr: sum by (job) (roadcast_lag_messages) > 1000
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Readings have been waiting for a worker for 10 minutes.
          runbook: "{{ $externalURL }}/user/runbook.md#roadcastfallingbehind"

      - alert: RoadcastForecastsSlow
        expr: >-
          histogram_quantile(0.99, sum by (job, le) (rate(roadcast_latency_seconds_bucket[10m])))
          > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of batches wait more than 10 s for their forecasts.
          runbook: "{{ $externalURL }}/user/runbook.md#roadcastforecastsslow"

      # These two happen as a worker starts, before its first scrape, where increase() is blind.
      - alert: RoadcastInputLost
        expr: >-
          increase(roadcast_lost_messages_total[1h]) > 0
          or (roadcast_lost_messages_total > 0 unless roadcast_lost_messages_total offset 1h)
        labels: {severity: warning}
        annotations:
          summary: Kafka deleted readings before worker {{ $labels.instance }} had read them.
          runbook: "{{ $externalURL }}/user/runbook.md#roadcastinputlost"

      - alert: RoadcastStateDamaged
        expr: >-
          increase(roadcast_state_faults_total[1h]) > 0
          or (roadcast_state_faults_total > 0 unless roadcast_state_faults_total offset 1h)
        labels: {severity: warning}
        annotations:
          summary: A sensor of worker {{ $labels.instance }} has lost what it had learnt.
          runbook: "{{ $externalURL }}/user/runbook.md#roadcaststatedamaged"

  - name: roadcast-data
    rules:
      - alert: RoadcastNoForecasts
        expr: sum by (job) (increase(roadcast_forecasts_total[10m])) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Workers are running, but have published no forecast for 15 minutes.
          runbook: "{{ $externalURL }}/user/runbook.md#roadcastnoforecasts"

      - alert: RoadcastManyRejected
        expr: >-
          sum by (job, reason) (rate(roadcast_rejected_total[15m]))
          > on (job) group_left 0.05 * sum by (job) (rate(roadcast_readings_total[15m]))
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: More than one message in 20 is rejected as {{ $labels.reason }}.
          runbook: "{{ $externalURL }}/user/runbook.md#roadcastmanyrejected"

      - alert: RoadcastSensorLimitReached
        expr: increase(roadcast_rejected_total{reason="too_many_sensors"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.instance }} is full, and new sensors get no forecast.
          runbook: "{{ $externalURL }}/user/runbook.md#roadcastsensorlimitreached"

      - alert: RoadcastManySensorsFaulty
        expr: >-
          sum by (job) (roadcast_sensors_by_state{state="faulty"})
          / sum by (job) (roadcast_sensors) > 0.2
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the sensors are faulty."
          runbook: "{{ $externalURL }}/user/runbook.md#roadcastmanysensorsfaulty"

  # A whole day, so that neither a quiet night nor one incident decides; and 200 forecasts or more.
  - name: roadcast-quality
    interval: 5m
    rules:
      - alert: RoadcastWorseThanPersistence
        expr: >-
          sum by (job, model, lead_seconds)
            (increase(roadcast_abs_error_vehicles_per_hour_total{role="published"}[1d]))
          > 1.05 * sum by (job, model, lead_seconds)
            (increase(roadcast_persistence_abs_error_vehicles_per_hour_total{role="published"}[1d]))
          and sum by (job, model, lead_seconds)
            (increase(roadcast_scored_forecasts_total{role="published"}[1d])) >= 200
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.lead_seconds }} s ahead, {{ $labels.model }} does worse than repeating the
            last reading.
          runbook: "{{ $externalURL }}/user/runbook.md#roadcastworsethanpersistence"

      - alert: RoadcastBandsTooNarrow
        expr: >-
          sum by (job, model, lead_seconds) (increase(roadcast_inside_band_total{band="80"}[1d]))
          / (sum by (job, model, lead_seconds)
            (increase(roadcast_scored_forecasts_total{role="published"}[1d])) >= 200)
          < 0.65
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.lead_seconds }} s ahead, the 80% band holds only
            {{ $value | humanizePercentage }} of the readings.
          runbook: "{{ $externalURL }}/user/runbook.md#roadcastbandstoonarrow"

  - name: roadcast-meter
    rules:
      - alert: RoadcastMeterDown
        expr: >-
          up == 0 and ignoring (ramp_id)
          (up{job="roadcast-meter"} or last_over_time(roadcast_meter_fallback[1d]))
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Meter {{ $labels.instance }} does not answer, so its ramps get no advice.
          runbook: "{{ $externalURL }}/user/runbook.md#roadcastmeterdown"

      - alert: RoadcastMeterInFallback
        expr: roadcast_meter_fallback == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Ramp {{ $labels.ramp_id }} has run at its fallback rate for 15 minutes.
          runbook: "{{ $externalURL }}/user/runbook.md#roadcastmeterinfallback"

  - name: roadcast-sink
    rules:
      - alert: RoadcastSinkDown
        expr: >-
          roadcast_sink_ready == 0
          or up == 0 and (up{job="roadcast-sink"} or last_over_time(roadcast_sink_ready[1d]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Sink {{ $labels.instance }} is down, or cannot reach PostgreSQL or Kafka.
          runbook: "{{ $externalURL }}/user/runbook.md#roadcastsinkdown"

      - alert: RoadcastSinkFallingBehind
        expr: roadcast_sink_lag_messages > 10000 and roadcast_sink_active == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Events have been waiting for the sink for 15 minutes, so Grafana is behind.
          runbook: "{{ $externalURL }}/user/runbook.md#roadcastsinkfallingbehind"
