"""What the worker's threads know, kept where the watchdog and the metrics can read it."""

import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from prometheus_client import Histogram

from forecasters.bank import Accuracy
from stream_app.observe.watched import Watched
from stream_app.pipeline.alerts import kind_of
from stream_app.settings import Settings
from stream_app.state.alert_shard import AlertShard
from stream_app.state.road_shard import RoadShard
from stream_app.state.sensor_shard import SensorShard

Tally = Counter[tuple[str, str]]  # by a counter's name, and its label if it has one
_BUCKETS_S = (0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)


class Status:
    """Owns one topology's counters and gauges. Its threads write them, and a scrape reads them."""

    def __init__(self, settings: Settings) -> None:
        self.watched = Watched(settings)
        self.joined = False  # and restored
        self.kafka_answers = True
        self.commit_overdue = False
        self.last_restore_s = 0.0
        self.last_progress_s = time.time()
        self.partitions = self.lag = 0
        self.agent_lag = self.agent_events_waiting = 0  # of users' agents
        self.silent: set[str] = set()
        self.sensors: Counter[str] = Counter()  # by state
        self.alerts_open: Counter[str] = Counter()  # by kind
        self.roads = self.queues_open = 0
        self.travel_times: dict[str, dict[str, float]] = {}  # by watched road, then series
        self._max_watched = settings.max_watched
        self.latency = Histogram(
            "roadcast_latency_seconds",
            "From the Kafka timestamp of a batch's first message to the commit of its results.",
            buckets=_BUCKETS_S,
            registry=None,
        )
        self.commit = Histogram(
            "roadcast_commit_seconds",
            "The time to write and commit a transaction.",
            buckets=_BUCKETS_S,
            registry=None,
        )
        self._lock = threading.Lock()
        self._tally: Tally = Counter()
        self._accuracy: dict[tuple[str, ...], float] = {}  # by sum's name, then its labels
        self._unheard_s, self._unhurried = 0.0, False
        self._stall_timeout_s = settings.stall_timeout_s

    def beat(self) -> None:
        self._unheard_s, self.last_progress_s = 0.0, time.time()

    def unheard(self, elapsed_s: float) -> float:
        """The time since the last beat, given the time since the last call."""
        self._unheard_s += 0 if self._unhurried else elapsed_s
        return self._unheard_s

    @contextmanager
    def unhurried(self) -> Iterator[None]:
        self._unhurried = True
        try:
            yield
        finally:
            self._unhurried = False

    @property
    def ready(self) -> bool:
        return self.joined and self.kafka_answers and not (self.commit_overdue or self.stalled)

    @property
    def stalled(self) -> bool:
        return self._unheard_s > self._stall_timeout_s / 2

    def count(self, name: str, amount: int = 1, label: str = "") -> None:
        with self._lock:
            self._tally[name, label] += amount

    def committed(self, tally: Tally, arrivals_s: list[float], took_s: float) -> None:
        self.count("transactions", label="committed")
        with self._lock:
            self._tally.update(tally)
        self.commit.observe(took_s)
        now_s = time.time()
        for arrival_s in arrivals_s:
            self.latency.observe(max(now_s - arrival_s, 0))

    def recovering(self) -> None:
        self.count("recoveries")
        self.survey({}, {}, self.lag)
        self.survey_roads({})

    def survey(
        self, sensors: Mapping[int, SensorShard], alerts: Mapping[int, AlertShard], lag: int
    ) -> None:
        states, kinds = Counter[str](), Counter[str]()
        self.silent = {name for shard in alerts.values() for name in shard.alerts.called_silent()}
        self.watched.keep(set(sensors))
        for sensor_shard in sensors.values():
            states.update(sensor_shard.sensors.states(self.silent))
            for accuracy in sensor_shard.sensors.take_accuracy():
                self._add(accuracy)
        for alert_shard in alerts.values():
            for cause, count in alert_shard.alerts.open.items():
                kinds[kind_of(cause)] += count
        for shard in (*sensors.values(), *alerts.values()):
            self.count("state_faults", shard.faults)
            shard.faults = 0
        self.sensors, self.alerts_open, self.partitions, self.lag = states, kinds, len(sensors), lag

    def survey_roads(self, shards: Mapping[int, RoadShard]) -> None:
        roads = [
            state
            for shard in shards.values()
            for state in shard.roads.states.values()
            if state.plan.length_km
        ]
        self.roads = len(roads)
        self.queues_open = sum(len(set(road.queues.open_ids().values())) for road in roads)
        watched = sorted(roads, key=lambda road: road.plan.road or "")[: self._max_watched]
        self.travel_times = {road.plan.road or "": road.last_trip_s() for road in watched}
        for shard in shards.values():
            self.count("state_faults", shard.faults)
            shard.faults = 0

    def totals(self) -> tuple[Tally, dict[tuple[str, ...], float]]:
        with self._lock:
            return self._tally.copy(), self._accuracy.copy()

    def _add(self, accuracy: Accuracy) -> None:
        sums: dict[tuple[str, ...], float] = {}
        for j, lead in enumerate(map(str, accuracy.leads_s)):
            for i, model in enumerate(accuracy.models):
                labels = model, "shadow" if i else "published", lead
                sums["points", *labels] = accuracy.points[i, j]
                sums["error", *labels] = accuracy.abs_error_veh_h[i, j]
                sums["persistence_error", *labels] = accuracy.persistence_abs_error_veh_h[i, j]
            sums["inside", accuracy.models[0], lead, "80"] = accuracy.inside_80[j]
            sums["inside", accuracy.models[0], lead, "95"] = accuracy.inside_95[j]
        with self._lock:
            for key, value in sums.items():
                self._accuracy[key] = self._accuracy.get(key, 0.0) + float(value)
