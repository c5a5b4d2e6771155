"""The two roads, and the mornings of demand that drive them.

The corridor's size follows one rule: in the peak hour of the median weekday, 5% more traffic wants
to pass its last merge than the road can carry.
"""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from benchmarks.metering.corridor.metanet import (
    CAPACITY_VEH_H,
    STEP_H,
    STEP_S,
    Floats,
    MetanetNetwork,
)

START_H = 5.5
HISTORY_DAYS = 20
_SLOT_S, _SLOTS = 300, 54  # until 10:00
_LONGER_S = 1200
_FILE = "pems-5min.csv.gz"
_STATIONS = "401610", "401144", "401911", "401137"  # lend their days to the four origins
_RAMPS_VEH_H, _LEAVING, _LOAD = (600, 700, 900), 0.1, 1.05
_SIMULATED_DAYS = 80
_EXAMPLE_H = 2.5

# Three junctions 3 km apart, each with an off-ramp 1 km before its on-ramp.
CORRIDOR = MetanetNetwork(12, (3, 6, 9), dict.fromkeys((1, 4, 7), _LEAVING))
EXAMPLE = MetanetNetwork(6, (4,), {})


class Scenario(NamedTuple):
    """Days to simulate, all at once."""

    network: MetanetNetwork
    arrivals_veh: Floats  # [step, origin, day]
    source_days: NDArray[np.int64]  # two days with the same source differ only in their noise
    seed: int  # of the detectors' noise


class Weekdays:
    """Owns the corridor's demand on every weekday: for history, for tuning and for scoring."""

    def __init__(self) -> None:
        file = Path(os.environ.get("ROADCAST_DATA", ""), _FILE)
        self.real = "ROADCAST_DATA" in os.environ and file.is_file()
        counts = _real_counts(file) if self.real else _simulated_counts()
        peak_hours = np.lib.stride_tricks.sliding_window_view(counts, 12, axis=0).mean(axis=-1)
        usual = np.median(peak_hours, axis=-1)  # [hour's start, origin]
        self._demand_veh_h = counts * (_peak_veh_h() / usual[usual[:, 0].argmax()])[:, None]
        later = np.arange(HISTORY_DAYS, counts.shape[-1])
        self._tuning, self._scoring = later[::3], np.delete(later, slice(None, None, 3))

    def history(self) -> Scenario:
        return _longer(self._scenario(np.arange(HISTORY_DAYS), np.random.default_rng([0, 0])))

    def for_tuning(self) -> Scenario:
        return self._scenario(self._tuning, np.random.default_rng([1, 0]))

    def for_scoring(self, days: int, seed: int) -> Scenario:
        """Every weekday is drawn once before any is drawn again."""
        random = np.random.default_rng([2, seed])
        return self._scenario(np.resize(random.permutation(self._scoring), days), random)

    def _scenario(self, days: NDArray[np.int64], random: np.random.Generator) -> Scenario:
        demand_veh_h = np.repeat(self._demand_veh_h[..., days], _SLOT_S // STEP_S, axis=0)
        arrivals_veh = random.poisson(demand_veh_h * STEP_H).astype(float)
        return Scenario(CORRIDOR, arrivals_veh, days, int(random.integers(1 << 32)))


def example(days: int, seed: int | None) -> Scenario:
    """sym-metanet's example: its demand as published, or with a seed as random arrivals."""
    hours = np.arange(round(_EXAMPLE_H / STEP_H)) * STEP_H
    motorway_veh_h = np.interp(hours, (2, 2.25), (3500, 1000))
    ramp_veh_h = np.interp(hours, (0, 0.15, 0.35, 0.5), (500, 1500, 1500, 500))
    due_veh = np.column_stack([motorway_veh_h, ramp_veh_h])[..., None].repeat(days, -1) * STEP_H
    if seed is not None:
        due_veh = np.random.default_rng([3, seed]).poisson(due_veh).astype(float)
    return Scenario(EXAMPLE, due_veh, np.arange(days), seed or 0)


def example_history() -> Scenario:
    return _longer(example(HISTORY_DAYS, seed=0))


def _longer(days: Scenario) -> Scenario:
    """Earlier days go on for longer, so that every time that is forecast has been seen."""
    more = (0, _LONGER_S // STEP_S), (0, 0), (0, 0)
    return days._replace(arrivals_veh=np.pad(days.arrivals_veh, more, "reflect"))


def _peak_veh_h() -> Floats:
    motorway_veh_h = _LOAD * CAPACITY_VEH_H
    for ramp_veh_h in reversed(_RAMPS_VEH_H):
        motorway_veh_h = (motorway_veh_h - ramp_veh_h) / (1 - _LEAVING)
    return np.array([motorway_veh_h, *_RAMPS_VEH_H])


def _real_counts(file: Path) -> Floats:
    """[slot, origin, day], as means over 15 minutes: the trial draws the arrivals' noise anew."""
    time = pl.col("timestamp")
    slot = (time - time.dt.truncate("1d")).dt.total_seconds() // _SLOT_S - START_H * 3600 // _SLOT_S
    mornings = (
        pl.read_csv(file, schema_overrides={"sensor_id": pl.String}, try_parse_dates=True)
        .filter(pl.col("sensor_id").is_in(_STATIONS))
        .pivot("sensor_id", index="timestamp", values="count")
        .drop_nulls()
        .filter(time.dt.weekday() <= 5, slot.is_between(-1, _SLOTS))
        .filter(pl.len().over(time.dt.date()) == _SLOTS + 2)
        .sort(time)
    )
    counts = mornings.select(_STATIONS).to_numpy().reshape(-1, _SLOTS + 2, len(_STATIONS))
    counts = counts.transpose(1, 2, 0)
    return (counts[:-2] + counts[1:-1] + counts[2:]) / 3


def _simulated_counts() -> Floats:
    """A morning peak whose height, timing and drift differ from day to day."""
    random, shape = np.random.default_rng(0), (len(_STATIONS), _SIMULATED_DAYS)
    hours = START_H + np.arange(_SLOTS)[:, None, None] * _SLOT_S / 3600
    late_h = hours - 7.9 - random.normal(0, 0.15, _SIMULATED_DAYS)
    peak = np.where(late_h < 0, 0.4, 0.7) + np.where(late_h < 0, 0.6, 0.3) * np.exp(
        -(late_h**2) / 2.5
    )
    drift = np.zeros((_SLOTS, *shape))
    for slot in range(1, _SLOTS):
        drift[slot] = 0.9 * drift[slot - 1] + random.normal(0, 0.02, shape)
    return peak * (random.normal(1, 0.04, _SIMULATED_DAYS) + drift)
