"""One simulated day under one policy, with the worker's pipeline and the meter's controller."""

import tempfile
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import cache
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import msgspec

from benchmarks.metering import merge
from benchmarks.metering.merge import INTERVAL_S, Merge, Result
from stream_app.events import Forecast
from stream_app.meter.controller import Controller
from stream_app.meter.ramp import Ramp
from stream_app.pipeline import encode
from stream_app.pipeline.reading import Reading
from stream_app.pipeline.sensors import Sensors
from stream_app.settings import load

PERIOD_S = 30
DELAY_S = 30  # from the end of a minute until the meter has its readings
TODAY_S = 1_772_521_200  # Tuesday 3 March 2026, 07:00 UTC
_HISTORY_DAYS, _HISTORY_SEED = 28, 1_000_000
_GRIDLOCK_S = 4 * 3600


class Policy(NamedTuple):
    """No metering, unless it has a fixed rate or a law."""

    fixed_veh_h: float | None = None
    ramp: dict[str, Any] | None = None  # settings of `Ramp`
    measured_min: int = 0  # if set, the mean of this many readings stands in for the forecast


def history(days: int = _HISTORY_DAYS) -> list[Reading]:
    """The upstream counts of earlier mornings, from the same demand but without SUMO."""
    return [
        reading
        for day in range(days, 0, -1)
        for reading in _mornings_counts("upstream", _HISTORY_SEED + day, TODAY_S - day * 86400)
    ]


def run_up(seed: int) -> list[Reading]:
    """Today's off-peak hour before the simulation starts."""
    return _mornings_counts("upstream", seed, TODAY_S)[:60]


def _mornings_counts(sensor: str, seed: int, peak_s: int) -> list[Reading]:
    counts = merge.free_flow_counts(seed, sensor).tolist()
    return [
        Reading(sensor, peak_s - 3600 + INTERVAL_S * i, INTERVAL_S, count, learn_only=True)
        for i, count in enumerate(counts)
    ]


@cache
def _taught() -> tuple[Sensors, Any]:
    sensors = Sensors(load({"interval": "1min", "horizon": "10min"}, environ={}))
    sensors.process(history())
    saved = sensors.save("upstream")
    return sensors, (msgspec.msgpack.encode(saved), type(saved))


class _Forecaster:
    def __init__(self, seed: int, measured_min: int) -> None:
        self._sensors, (saved, kind) = _taught()
        for sensor in merge.LOOPS:
            self._sensors.remove(sensor)
        self._sensors.load("upstream", msgspec.msgpack.decode(saved, type=kind))
        self._sensors.process(run_up(seed))
        self._recent: deque[float] = deque(maxlen=measured_min)

    def step(self, start_s: int, measured: dict[str, dict[str, float]]) -> dict[str, Forecast]:
        readings = [Reading(name, start_s, INTERVAL_S, **given) for name, given in measured.items()]
        blocks = self._sensors.process(readings).blocks
        events = {e.sensor_id: e for block in blocks for e, _ in encode.events(block)}
        for event in events.values():  # as JSON would carry it
            event.speed_km_h = None
        if self._recent.maxlen:
            event = events["upstream"]
            self._recent.append(event.observed_veh_h)
            flat = [fmean(self._recent)] * len(event.flow_veh_h)
            event.flow_veh_h = event.upper_80 = event.upper_95 = flat
        return events


def run_day(network: Path, policy: Policy, seed: int) -> tuple[Result, int]:
    """The result, and how many advices were fallbacks once the first readings were in."""
    controller = forecaster = None
    if policy.ramp is not None:
        sensors = {name: name for name in merge.LOOPS}
        controller = Controller(Ramp(id="ramp", **sensors, **policy.ramp), PERIOD_S)
        forecaster = _Forecaster(seed, policy.measured_min)
    latest: dict[str, Forecast] = {}
    on_the_way: deque[tuple[int, dict[str, Forecast]]] = deque()
    occupancies_pct, fallbacks = [], 0
    with tempfile.TemporaryDirectory() as folder:
        with closing(Merge(network, Path(folder), seed)) as road:
            while not road.empty and road.time_s < _GRIDLOCK_S:
                while on_the_way and on_the_way[0][0] <= road.time_s:
                    latest |= on_the_way.popleft()[1]
                cycle_s = 3600 / policy.fixed_veh_h if policy.fixed_veh_h else None
                if controller and latest:
                    advice = controller.advise(latest, TODAY_S + road.time_s)
                    cycle_s = None if advice.mode == "off" else advice.cycle_s
                    fallbacks += advice.mode == "fallback"
                road.run(PERIOD_S, cycle_s)
                if road.time_s % INTERVAL_S == 0:
                    measured = road.readings()
                    occupancies_pct.append(measured["downstream"]["occupancy_pct"])
                    if forecaster:
                        events = forecaster.step(TODAY_S + road.time_s - INTERVAL_S, measured)
                        on_the_way.append((road.time_s + DELAY_S, events))
        return road.result(occupancies_pct), fallbacks


class Trials:
    """Runs days on every core."""

    def __init__(self, folder: Path) -> None:
        self._network = merge.build_network(folder)
        _taught()  # compiles the kernels once, not in each process
        self._pool = ProcessPoolExecutor()
        self.fallbacks = 0

    def run(self, policy: Policy, seeds: range) -> list[Result]:
        days = [self._pool.submit(run_day, self._network, policy, seed) for seed in seeds]
        self.fallbacks += sum(day.result()[1] for day in days)
        return [day.result()[0] for day in days]

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
