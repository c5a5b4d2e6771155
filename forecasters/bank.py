"""Many sensors, stepped together: intake, models, bands, volatility and live error."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import msgspec
import numpy as np

from forecasters import accuracy, bands, intake, resample, volatility
from forecasters.accuracy import Accuracy
from forecasters.alert_rules import SCORE, AlertRules, AlertSettings
from forecasters.calendar import Calendar
from forecasters.health import FAULTS
from forecasters.jit import Array, Floats, batch_kernel, plain
from forecasters.model import HISTORY, NOW, loop_of, parts_of, with_parts
from forecasters.registry import MODELS
from forecasters.spec import Spec
from forecasters.storage import Group, NewerStateError, Rows, StateError, key_of

__all__ = ["Accuracy", "Bank", "NewerStateError", "Spec", "StateError", "Steps", "compile_kernels"]

_CHUNK_CELLS = 8192  # readings times leads in one pass, so that the passes share the CPU's cache
_MAX_TIME_S = 1 << 40


class Steps(NamedTuple):
    """Element i of each array belongs to reading i. Flows are in veh/h."""

    bands: Floats  # [n, 5, leads]: flow, lower_80, upper_80, lower_95, upper_95
    observed_veh_h: Floats
    warming_up: Array
    sensor_ok: Array
    trend_veh_h: Floats
    volatility_veh_h: Floats  # [n, 3]
    volatility_forecast_veh_h: Floats  # [n, 3]
    scores: Array  # for `AlertRules.step`
    failed: Array  # a part of the sensor's state was no longer finite, and was reset


class _ModelRunner:
    """Owns one model's memory and live errors for all rows. The bank calls `run` in each step."""

    def __init__(self, spec: Spec, name: str, scoreboard: accuracy.Scoreboard) -> None:
        model, settings = MODELS[name], spec.settings(name)
        constants, memory = model.build(settings, spec.interval_s, spec.leads)
        self.name, self.constants = name, constants
        self.loop = loop_of(model.step)
        # Defaults are left out, so that a release which adds a setting keeps the memory.
        given, defaults = msgspec.to_builtins(settings), msgspec.to_builtins(model.settings())
        self.key, self.former_key = (
            key_of(revision=model.revision, options={k: v for k, v in given.items() if v != d[k]})
            for d in (defaults, {**defaults, **model.former_defaults})
        )
        self.memory = Group(f"model/{name}", self.key, parts_of(memory), former_key=self.former_key)
        self._memories = with_parts(memory, self.memory.__getitem__)
        key, former = (key_of(model=k, leads=scoreboard.leads) for k in (self.key, self.former_key))
        self.errors = Group(f"errors/{name}", key, scoreboard.new_state(), former_key=former)

    def run(self, readings: Array, history: Array, failed: Array) -> tuple[Floats, Array]:
        n, leads = len(readings), history.shape[1] - 1
        forecasts, ready = np.empty((n, leads)), np.empty(n, np.bool_)
        arguments = self.constants, self._memories, readings, history, forecasts, ready
        i = self.loop(*arguments, 0)
        while i < n:
            self.memory.reset(readings["row"][i])
            forecasts[i], ready[i], failed[i] = readings["count"][i], False, True
            i = self.loop(*arguments, i + 1)
        return forecasts, ready


class Bank:
    """Owns all that the sensors of one `Spec` have learnt, a row each.

    `step` is called with each batch of whole intervals, and `dump` and `load` when a sensor is
    stored or restored. Use it from one thread at a time.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        interval_s, leads = spec.interval_s, spec.leads
        self._scoreboard = accuracy.Scoreboard(spec.models, interval_s, leads)
        self._runners = [_ModelRunner(spec, name, self._scoreboard) for name in spec.models]
        self._profile = Group("profile", "", intake.new_state(interval_s), vital=True)
        self._volatility = Group("volatility", "", volatility.new_state(interval_s))
        key, former = self._runners[0].key, self._runners[0].former_key
        self._bands = Group(f"bands/{spec.model}", key, bands.new_state(leads), former_key=former)
        self._intake_constants = intake.constants(interval_s)
        self._band_constants = bands.constants(interval_s)
        ahead = volatility.lead_s(interval_s) // interval_s
        self._volatility_constants = volatility.edges(interval_s), 3600 / interval_s, ahead
        groups = [self._profile, self._volatility, self._bands]
        groups += [group for runner in self._runners for group in (runner.memory, runner.errors)]
        about = {"interval_s": int(interval_s), "leads": int(leads), "models": spec.models}
        self._rows = Rows(groups, about, _same_interval(interval_s))

    def add(self) -> int:
        """A row for a new sensor."""
        return self._rows.add()

    def remove(self, row: int) -> None:
        self._rows.remove(row)

    def dump(self, row: int) -> bytes:
        return self._rows.dump(row)

    def load(self, blob: bytes) -> int:
        """A row for a dumped sensor. What another model, horizon or option shaped is relearnt.

        The profile is always kept. If it cannot be, this raises `StateError`.
        """
        return self._rows.load(blob)

    def adopt(self, other: "Bank", row: int) -> int:
        """A row for a copy of another bank's sensor. At another interval it keeps its profile."""
        if other.spec.interval_s == self.spec.interval_s:
            return self.load(other.dump(row))
        new = self.add()
        resample.carry_over(
            other._profile, row, other.spec.interval_s, self._profile, new, self.spec.interval_s
        )
        return new

    def describe(self, row: int) -> dict[str, Any]:
        self._rows.require(row)
        sensor, fault = self._profile["sensor"][row], self._profile["health"][row]["fault"]
        return {
            "readings": int(sensor["seen"]),
            "warming_up": not self._bands["recent"][row]["ready"],
            "fault": FAULTS[fault % len(FAULTS)],
            "models": {
                runner.name: self._scoreboard.describe(runner.errors["live"][row])
                for runner in self._runners
            },
        }

    def take_accuracy(self) -> Accuracy:
        """The errors of all rows since the last call."""
        return self._scoreboard.take()

    def step(
        self,
        rows: Array,
        start_s: Array,
        count: Floats,
        occupancy_pct: Floats,
        speed_km_h: Floats,
        calendar: Calendar,
    ) -> Steps:
        """Learn some observed intervals, and forecast from each.

        A row may recur, each time a whole number of intervals later. Occupancy and speed are NaN
        where absent. The results do not depend on how readings are shared out among calls.
        """
        given = (
            *(plain(array, np.int64) for array in (rows, start_s)),
            *(plain(array, np.float64) for array in (count, occupancy_pct, speed_km_h)),
        )
        n, leads = len(given[0]), self.spec.leads
        if any(array.shape != (n,) for array in given):
            raise ValueError("Give flat arrays of one length.")
        if (bad := _first_unusable(self._rows.used, *given[:3])) < n:
            raise ValueError(
                f"Reading {bad} needs a row in use, a time in seconds and a count of 0 or more."
            )
        days, windows = calendar.days(given[1]), len(volatility.WINDOWS_MIN)
        steps = Steps(
            bands=np.empty((n, 5, leads)),
            observed_veh_h=given[2] * (3600 / self.spec.interval_s),
            warming_up=np.empty(n, np.bool_),
            sensor_ok=np.empty(n, np.bool_),
            trend_veh_h=np.empty(n),
            volatility_veh_h=np.empty((n, windows)),
            volatility_forecast_veh_h=np.empty((n, windows)),
            scores=np.empty(n, SCORE),
            failed=np.zeros(n, np.bool_),
        )
        chunk = _CHUNK_CELLS // leads
        if n <= chunk:
            self._step(given, days, steps)
        else:
            for part in (slice(start, start + chunk) for start in range(0, n, chunk)):
                self._step(tuple(a[part] for a in given), days, Steps(*(a[part] for a in steps)))
        return steps

    def _step(self, given: tuple[Array, ...], days: Array, out: Steps) -> None:
        rows, board = given[0], self._scoreboard
        readings = np.empty(len(rows), NOW)
        history = np.empty((len(rows), self.spec.leads + 1), HISTORY)

        def run(stage: Callable[..., int], constants: Any, state: Group, *arrays: Any) -> None:
            """A stage stops at a sensor whose state is broken; that one starts afresh."""
            i = stage(constants, state.arrays, *arrays, 0)
            while i < len(rows):
                state.reset(rows[i])
                out.failed[i] = True
                stopped, i = i, stage(constants, state.arrays, *arrays, i)
                assert i > stopped, "a new sensor's state is finite"

        taken = days, given, readings, history, out.scores
        run(intake.prepare_readings, self._intake_constants, self._profile, *taken)
        out.sensor_ok[:] = readings["ok"] | (readings["closed_s"] > 0)
        measured = out.trend_veh_h, out.volatility_veh_h, out.volatility_forecast_veh_h
        run(volatility.measure, self._volatility_constants, self._volatility, readings, *measured)
        for index, runner in enumerate(self._runners):
            forecasts, ready = runner.run(readings, history, out.failed)
            if index == 0:
                np.logical_not(ready, out=out.warming_up)
                made = readings, history, forecasts, ready, out.bands, out.scores
                run(bands.compute_bands, self._band_constants, self._bands, *made)
            errors = runner.errors.arrays
            accuracy.score(
                board.constants, errors, board.totals, index, readings, forecasts, out.bands
            )


def compile_kernels(model_names: Iterable[str]) -> None:
    """Compile now, or load from disk, all that these models and the alert rules will need."""
    zero, absent = np.zeros(1, np.int64), np.full(1, np.nan)
    rules = AlertRules(AlertSettings())
    rules.add()
    for name in model_names:
        bank = Bank(Spec(300, 12, name))
        bank.add()
        rules.step(zero, bank.step(zero, zero, np.ones(1), absent, absent, Calendar()).scores)


def _same_interval(interval_s: int) -> Callable[[dict[str, Any]], None]:
    def check(about: dict[str, Any]) -> None:
        if (stored_s := about.get("interval_s")) != interval_s:
            raise StateError(
                f"The stored state was learnt at an interval of {stored_s} s, not {interval_s} s."
            )

    return check


@batch_kernel
def _first_unusable(used: Array, rows: Array, start_s: Array, counts: Floats) -> int:
    for i in range(len(rows)):
        in_use = 0 <= rows[i] < len(used) and used[rows[i]]
        if not (in_use and -_MAX_TIME_S < start_s[i] < _MAX_TIME_S and 0 <= counts[i] < np.inf):
            return i
    return len(rows)
