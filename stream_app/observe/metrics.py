"""The worker's metrics, read from its status at each scrape."""

from collections.abc import Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from stream_app.events import AlertKind, RejectionReason
from stream_app.observe.status import Status

_FLOW = "vehicles_per_hour"
_SERIES = "flow_veh_h", "lower_80", "upper_80", "lower_95", "upper_95"
_COUNTERS = {
    "readings": "Readings that were used.",
    "repeats": "Exact repeats of a sensor's last reading, which are only counted.",
    "routed": "Readings sent on to the partition that owns their sensor.",
    "forecasts": "Forecasts published.",
    "speeds": "Forecasts of speed published.",
    "travel_times": "Travel times published, with those that say that there is none.",
    "queues_opened": "Queues opened.",
    "recoveries": "Times that the worker dropped its memory and went back to the last commit.",
    "changelog_bytes": "Bytes written to the changelogs, before compression.",
    "state_faults": "Times that a sensor's model or stored state was unusable, and was reset.",
    "retired_sensors": "Sensors dropped after a long silence.",
    "lost_messages": "Messages that Kafka's retention deleted before they were read.",
}
_LABELLED = {
    "rejected": ("Messages sent to the rejected topic.", "reason", get_args(RejectionReason)),
    "alerts_opened": ("Alerts opened.", "kind", get_args(AlertKind)),
    "road_readings_left_out": (
        "Readings that their road could not use: too late, or at another interval.",
        "reason",
        ("late", "interval"),
    ),
    "transactions": ("Kafka transactions.", "outcome", ("committed", "failed")),
}
_BY_MODEL = "model", "role", "lead_seconds"
_ACCURACY = {
    "points": ("scored_forecasts", "Forecasts that have met their reading.", _BY_MODEL),
    "error": (f"abs_error_{_FLOW}", "The sum of their absolute errors.", _BY_MODEL),
    "persistence_error": (
        f"persistence_abs_error_{_FLOW}",
        "The same sum for repeating the last reading.",
        _BY_MODEL,
    ),
    "inside": (
        "inside_band",
        "Scored published forecasts whose band held the reading.",
        ("model", "lead_seconds", "band"),
    ),
}


def registry(status: Status) -> CollectorRegistry:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    made = CollectorRegistry()
    made.register(Metrics(status))
    ProcessCollector(registry=made)
    return made


class Metrics(Collector):
    """Owns the metrics' names and help. At each scrape it reads them from the status."""

    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        yield from self._counters()
        yield from self._gauges()
        yield from self._status.latency.collect()
        yield from self._status.commit.collect()
        yield from self._watched()

    def _counters(self) -> Iterator[Metric]:
        tally, accuracy = self._status.totals()
        for name, text in _COUNTERS.items():
            yield CounterMetricFamily(f"roadcast_{name}", text, tally[name, ""])
        for name, (text, label, values) in _LABELLED.items():
            family = CounterMetricFamily(f"roadcast_{name}", text, labels=[label])
            for value in values:
                family.add_metric([value], tally[name, value])
            yield family
        for key, (name, text, labels) in _ACCURACY.items():
            family = CounterMetricFamily(f"roadcast_{name}", text, labels=labels)
            for (its_key, *its_labels), total in accuracy.items():
                if its_key == key:
                    family.add_metric(its_labels, total)
            yield family

    def _gauges(self) -> Iterator[Metric]:
        status = self._status
        for name, text, value in (
            ("sensors", "Sensors that this worker holds.", status.sensors.total()),
            ("roads", "Roads that this worker holds.", status.roads),
            ("queues_open", "Queues that stand on them.", status.queues_open),
            ("partitions", "Partitions that this worker owns.", status.partitions),
            (
                "lag_messages",
                "Messages that wait for it, or that no worker is reading.",
                status.lag,
            ),
            ("agent_lag_messages", "The same for the agents of --agents.", status.agent_lag),
            (
                "agent_events_waiting",
                "Events kept for them to try again.",
                status.agent_events_waiting,
            ),
            ("ready", "1 while /readyz answers 200.", status.ready),
            ("last_restore_seconds", "How long the last restore took.", status.last_restore_s),
            ("last_progress_timestamp_seconds", "When its loop last ran.", status.last_progress_s),
        ):
            yield GaugeMetricFamily(f"roadcast_{name}", text, value)
        states = _gauge(
            "sensors_by_state", "Sensors, by their last forecast. A silent one is faulty.", "state"
        )
        for state in ("ok", "warming_up", "faulty"):
            states.add_metric([state], status.sensors[state])
        alerts = _gauge("alerts_open", "Alerts that are open.", "kind")
        for kind in get_args(AlertKind):
            alerts.add_metric([kind], status.alerts_open[kind])
        trips = _gauge(
            "road_travel_time_seconds", "For leaving now, while there is one.", "road", "series"
        )
        for road, by_series in status.travel_times.items():
            for series, time_s in by_series.items():
                trips.add_metric([road, series], time_s)
        yield from (states, alerts, trips)

    def _watched(self) -> Iterator[Metric]:
        by_lead = "sensor_id", "lead_seconds", "series"
        flow = _gauge(f"sensor_flow_{_FLOW}", "A watched sensor's last flow.", "sensor_id")
        ok = _gauge("sensor_ok", "0 while it is faulty or silent.", "sensor_id")
        volatility = _gauge(
            f"sensor_volatility_{_FLOW}", "Its volatility.", "sensor_id", "window_minutes"
        )
        ahead = _gauge(f"sensor_forecast_{_FLOW}", "Its last forecast, with bands.", *by_lead)
        earlier = _gauge(
            f"sensor_earlier_forecast_{_FLOW}", "What was forecast for its last flow.", *by_lead
        )
        for name, sensor in self._status.watched.sensors.copy().items():
            last, spread, made_before = sensor.read()
            flow.add_metric([name], last.observed_veh_h)
            ok.add_metric([name], last.sensor_ok and name not in self._status.silent)
            for window, value in zip(spread.windows_min, spread.volatility_veh_h, strict=True):
                volatility.add_metric([name, str(window)], value)
            for lead, made in made_before.items():
                for field in _SERIES:
                    labels = [name, str(lead * last.interval_s), field.removesuffix("_veh_h")]
                    ahead.add_metric(labels, getattr(last, field)[lead - 1])
                    if made:
                        earlier.add_metric(labels, getattr(made, field)[lead - 1])
        yield from (flow, ok, volatility, ahead, earlier)


def _gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"roadcast_{name}", text, labels=labels)
