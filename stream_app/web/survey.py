"""The network at one moment: how fresh its data is, and which sensors and roads come first."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Literal

from stream_app.web.history import CONGESTED_SHARE, SensorHistory
from stream_app.web.network import Network
from stream_app.web.trail import Trail

Freshness = Literal["empty", "live", "replay", "stale"]

# Worst first.
STATES = (
    "congested", "structural_change", "sensor_fault", "late", "ape_spike", "warming_up", "ok",
)  # fmt: skip
ROAD_STATES = ("closed", "unusual_queue", "queue", "late", "no_travel_time", "warming_up", "ok")
_DIGITS = re.compile(r"[0-9]{1,18}")
_SHORTEST_PATIENCE_S = 20


def natural(name: str) -> str:
    """Sorts A1-9 before A1-10."""
    return _DIGITS.sub(lambda digits: digits[0].zfill(18), name.casefold())


@dataclass(frozen=True)
class Survey:
    freshness: Freshness
    road_s: float | None  # the end of the newest interval: "now" on the road, in a replay too
    order: list[str]  # sensors in trouble first, then by name
    states: Counter[str]
    road_states: dict[str, str]

    def road_state(self, road: str) -> str:
        return self.road_states.get(road, "warming_up")  # it is newer than this survey

    def is_current(self, valid_until_s: float) -> bool:
        """Against the other sensors, as `state_of` judges it."""
        return valid_until_s >= (self.road_s or 0)


def state_of(sensor: SensorHistory, road_s: float | None) -> str:
    """Late is against the other sensors, so that a replay does not make all of them late."""
    kinds = [alert.kind for alert in sensor.open_alerts] if sensor.open_alerts else ()
    if not sensor.sensor_ok or "sensor_fault" in kinds:
        return "sensor_fault"  # whatever else its readings seem to show
    if not sensor.forecast or sensor.valid_until_s < (road_s or 0):
        return "late"
    speeds = sensor.speeds
    share = speeds.share if speeds and speeds.valid_until_s >= (road_s or 0) else None
    if share is not None and share < CONGESTED_SHARE:
        return "congested"
    if kinds:
        return "structural_change" if "structural_change" in kinds else "ape_spike"
    return "warming_up" if sensor.warming_up else "ok"


def _newest_s(trails: list[Trail]) -> int:
    """A time that a sensor has jumped to may be a mistake, and counts only once most agree."""
    ends_s = sorted(trail.last_s + trail.interval_s for trail in trails)
    steady = (t.last_s + t.interval_s for t in trails if t.step_s <= 3 * t.interval_s)
    return max(ends_s[len(ends_s) // 2], max(steady, default=0))


class Surveyor:
    """Looks at every sensor, and so does it seldom, however many people are watching."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._by_name: list[str] = []
        self._sort_keys: dict[str, str] = {}
        self._sorted_at = 0
        self._last: tuple[float, Survey] | None = None

    def survey(self, now_s: float) -> Survey:
        keep_s = len(self._network.sensors) / 20_000  # a few percent of the time at most
        if not self._last or not 0 <= now_s - self._last[0] < keep_s or self._outgrown():
            self._last = now_s, self._survey(now_s)
        return self._last[1]

    def _outgrown(self) -> bool:
        return len(self._network.sensors) > 2 * len(self._by_name)

    def _survey(self, now_s: float) -> Survey:
        sensors = self._network.sensors
        trails = [sensor.flows for sensor in sensors.values() if sensor.forecast]
        road_s: float | None = None
        freshness: Freshness = "empty"
        if trails:
            road_s = min(_newest_s(trails), now_s)  # a fast clock must not make the others late
            finest_s = min([trail.interval_s for trail in trails])
            freshness = self._freshness(road_s, finest_s, now_s)
        groups: dict[str, list[str]] = {state: [] for state in STATES}
        for name in self._names():
            groups[state_of(sensors[name], road_s)].append(name)
        order = [name for group in groups.values() for name in group]
        states = Counter({state: len(group) for state, group in groups.items()})
        return Survey(freshness, road_s, order, states, self._road_states(road_s or 0))

    def _road_states(self, road_s: float) -> dict[str, str]:
        standing = [q.event for q in self._network.queues.values() if q.event.state != "resolved"]
        queued = {queue.road: "queue" for queue in standing}
        queued |= {queue.road: "unusual_queue" for queue in standing if queue.unusual}
        states = {}
        for name, road in self._network.roads.items():
            trip = road.travel_time
            if trip and trip.valid_until.timestamp() < road_s:
                states[name] = "late"  # whatever queue it had when it was last heard of
            elif trip and trip.closed_sensor_ids:
                states[name] = "closed"
            elif name in queued:
                states[name] = queued[name]
            elif not (trip and trip.travel_time_s):
                states[name] = "no_travel_time"
            else:
                states[name] = "warming_up" if trip.warming_up else "ok"
        return states

    def _freshness(self, road_s: float, interval_s: int, now_s: float) -> Freshness:
        if now_s <= road_s + 2 * interval_s:  # the newest forecast's valid_until
            return "live"
        # Old times that keep coming are a replay, at whatever pace it has shown so far.
        patience_s = max(min(3 * self._network.pause_s, 2 * interval_s), _SHORTEST_PATIENCE_S)
        return "replay" if now_s - self._network.heard_s < patience_s else "stale"

    def _names(self) -> list[str]:
        if self._sorted_at != self._network.sensors_added:
            known = self._sort_keys
            self._sort_keys = {n: known.get(n) or natural(n) for n in self._network.sensors}
            self._by_name = sorted(self._sort_keys, key=self._sort_keys.__getitem__)
            self._sorted_at = self._network.sensors_added
        return self._by_name
