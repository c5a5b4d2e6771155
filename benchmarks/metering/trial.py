"""One day in SUMO under one policy."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.metering import merge
from benchmarks.metering.loop import TODAY_S, MeterLoop, Setup, Taught, teach, weekdays_before
from benchmarks.metering.merge import INTERVAL_S, Merge, MergeResult
from stream_app.formats.roads_file import parse_roads
from stream_app.meter.ramp import HIGHEST_RATE_VEH_H, LOWEST_RATE_VEH_H
from stream_app.pipeline.reading import Reading

_HISTORY_DAYS, _HISTORY_SEED, _HISTORY_S = 20, 1_000_000, 4800
_GRIDLOCK_S = 4 * 3600
_STEP_S = 10
MAX_WAIT_S = 240
_AHEAD_OF_RAMP_S = 15  # a car that set out so long ago reaches the merge with one let go now


class Policy(NamedTuple):
    """No metering, unless one of these is set."""

    fixed_veh_h: float | None = None
    meter: Setup | None = None
    # Fills the room up to this flow, knowing every car's time and every wait, with no delay.
    all_knowing_veh_h: float | None = None


class Day(NamedTuple):
    result: MergeResult
    fallbacks: int
    blocked: bool  # the meter said so
    minutes: list[tuple[float, float]]  # the merge's occupancy, and the flow out of it


def _readings(road: Merge, began_s: int) -> list[Reading]:
    start_s = began_s + road.time_s - INTERVAL_S
    return [Reading(name, start_s, INTERVAL_S, **given) for name, given in road.readings().items()]


@cache
def taught(network: Path) -> Taught:
    """By earlier weekdays without metering. They go on for longer, to cover the horizon."""
    intervals = []
    for day, began_s in enumerate(weekdays_before(_HISTORY_DAYS)):
        with closing(Merge(network, network.parent, _HISTORY_SEED + day, _HISTORY_S)) as road:
            while road.time_s < _HISTORY_S:
                road.run(INTERVAL_S, None)
                intervals.append(_readings(road, began_s))
    return teach(parse_roads(merge.ROADS_CSV.encode(), "roads.csv"), intervals)


def _all_knowing_veh_h(road: Merge, capacity_veh_h: float) -> float:
    main_s, ramp_s = road.departures["upstream"], road.departures["arrivals"]
    coming = np.abs(main_s - (road.time_s - _AHEAD_OF_RAMP_S)) < 30
    due_veh = np.searchsorted(ramp_s, road.time_s + 60 - MAX_WAIT_S) - road.passed_signal_veh
    rate_veh_h = max(capacity_veh_h - 60 * coming.sum(), 60 * due_veh)
    return float(np.clip(rate_veh_h, LOWEST_RATE_VEH_H, HIGHEST_RATE_VEH_H))


def run_day(network: Path, policy: Policy, seed: int) -> Day:
    loop = MeterLoop(taught(network), policy.meter) if policy.meter else None
    step_s = policy.meter.period_s if policy.meter else _STEP_S if policy.all_knowing_veh_h else 30
    minutes, blocked = [], False
    with tempfile.TemporaryDirectory() as folder:
        with closing(Merge(network, Path(folder), seed)) as road:
            while not road.empty and road.time_s < _GRIDLOCK_S:
                rate_veh_h = policy.fixed_veh_h
                if policy.all_knowing_veh_h:
                    rate_veh_h = _all_knowing_veh_h(road, policy.all_knowing_veh_h)
                    rate_veh_h = rate_veh_h if rate_veh_h < HIGHEST_RATE_VEH_H else None
                for advice in loop.advise(TODAY_S + road.time_s) if loop else ():
                    rate_veh_h = None if advice.mode == "off" else advice.rate_veh_h
                    blocked |= bool(advice.blocked)
                road.run(step_s, rate_veh_h and 3600 / rate_veh_h)
                if road.time_s % INTERVAL_S == 0:
                    readings = _readings(road, TODAY_S)
                    minutes.append((readings[1].occupancy_pct, 60.0 * road.left_veh))
                    if loop:
                        loop.send(readings)
        result = road.result([occupancy_pct for occupancy_pct, _ in minutes])
    return Day(result, loop.fallbacks if loop else 0, blocked, minutes)


class Trials:
    """Owns the network and the processes that run its days."""

    def __init__(self, folder: Path, jobs: int | None = None) -> None:
        self._network = merge.build_network(folder)
        self.taught = taught(self._network)  # once, where processes are forked
        self._pool = ProcessPoolExecutor(jobs)

    def run(self, policy: Policy, seeds: range) -> list[Day]:
        days = [self._pool.submit(run_day, self._network, policy, seed) for seed in seeds]
        return [day.result() for day in days]

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
