"""The whole network at one moment: how fresh its data is, and which sensors come first."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Literal

from stream_app.web.network import Network, Sensor

Freshness = Literal["empty", "live", "replay", "stale"]

# Worst first.
STATES = ("structural_change", "sensor_fault", "late", "ape_spike", "warming_up", "ok")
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


def state_of(sensor: Sensor, road_s: float | None) -> str:
    """Late is against the other sensors, so that a replay does not make all of them late."""
    kinds = [alert.kind for alert in sensor.open_alerts] if sensor.open_alerts else ()
    if not sensor.sensor_ok or "sensor_fault" in kinds:
        return "sensor_fault"  # whatever else its readings seem to show
    if not sensor.forecast or sensor.valid_until_s < (road_s or 0):
        return "late"
    if kinds:
        return "structural_change" if "structural_change" in kinds else "ape_spike"
    return "warming_up" if sensor.warming_up else "ok"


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
            # One sensor with a fast clock must not make the others late.
            road_s = min(max([trail.last_s + trail.interval_s for trail in trails]), now_s)
            finest_s = min([trail.interval_s for trail in trails])
            freshness = self._freshness(road_s, finest_s, now_s)
        groups: dict[str, list[str]] = {state: [] for state in STATES}
        for name in self._names():
            groups[state_of(sensors[name], road_s)].append(name)
        order = [name for group in groups.values() for name in group]
        return Survey(freshness, road_s, order, Counter({s: len(g) for s, g in groups.items()}))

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
