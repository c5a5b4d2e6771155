"""Each model's live error beside that of persistence, at a few leads."""

from typing import Any, NamedTuple

import numpy as np

from forecasters.bands import LOWER_80, LOWER_95, UPPER_80, UPPER_95
from forecasters.jit import Array, Floats, batch_kernel, record
from forecasters.scale import gain

_SCORED_S = (900, 1800, 3600)
_HALF_LIFE_MIN = 7 * 1440

# A forecast that waits for its reading, in veh/h.
_WAITING = record(
    tick="i8", made="?", last="f4", flow="f4", bounds=("f4", 4),
)  # fmt: skip
_SUMS = record(
    points="f8", error="f8", persistence_error="f8", inside_80="f8", inside_95="f8",
)  # fmt: skip


class Accuracy(NamedTuple):
    """Sums over all sensors. Arrays are [model, lead], or [lead] for the published bands."""

    models: tuple[str, ...]
    leads_s: tuple[int, ...]
    points: Floats
    abs_error_veh_h: Floats
    persistence_abs_error_veh_h: Floats
    inside_80: Floats
    inside_95: Floats


class Scoreboard:
    """Owns one bank's sums of errors. `score` adds to them in each step; `take` empties them."""

    def __init__(self, models: tuple[str, ...], interval_s: int, leads: int) -> None:
        wanted = (1, *(round(s / interval_s) for s in _SCORED_S), leads)
        self.leads = sorted({lead for lead in wanted if 1 <= lead <= leads})
        self._models = models
        self._leads_s = tuple(lead * interval_s for lead in self.leads)
        self.totals = np.zeros((len(models), len(self.leads)), _SUMS)
        keep = 1 - gain(interval_s, _HALF_LIFE_MIN)
        self.constants = (np.array(self.leads, "i8"), 3600 / interval_s, keep)

    def new_state(self) -> dict[str, Array]:
        """`waiting` holds one ring for each scored lead, as long as that lead."""
        return {
            "waiting": np.zeros(sum(self.leads), _WAITING),
            "live": np.zeros(len(self.leads), _SUMS),
        }

    def take(self) -> Accuracy:
        sums = self.totals.copy()
        self.totals[:] = 0
        errors = sums["points"], sums["error"], sums["persistence_error"]
        return Accuracy(
            self._models, self._leads_s, *errors, sums["inside_80"][0], sums["inside_95"][0]
        )

    def describe(self, live: Array) -> dict[str, Any]:
        """One sensor's recent mean absolute errors under one model; None before there are any."""
        points = float(live["points"].sum())
        return {
            name: round(float(live[field].sum()) / points, 1) if points else None
            for name, field in (
                ("mae_veh_h", "error"),
                ("persistence_mae_veh_h", "persistence_error"),
            )
        }


@batch_kernel
def score(
    constants: tuple[Array, float, float],
    state: tuple[Array, ...],
    totals: Array,
    model: int,
    readings: Array,
    forecasts: Floats,
    bands: Floats,
) -> None:
    """Settle the forecasts that were made for each reading, and note the new ones."""
    leads, to_veh_h, keep = constants
    waiting, lives = state
    for i in range(len(readings)):
        now = readings[i]
        if not now.ok:
            continue
        flow, ring = np.float32(now.count * to_veh_h), 0
        for k in range(len(leads)):
            lead = leads[k]
            then = waiting[now.row, ring + now.tick % lead]
            ring += lead
            error, persistence_error = abs(then.flow - flow), abs(then.last - flow)
            if (
                then.made
                and then.tick == now.tick - lead
                and np.isfinite(error + persistence_error)
            ):
                total, live = totals[model, k], lives[now.row, k]
                total.points += 1
                total.error += error
                total.persistence_error += persistence_error
                total.inside_80 += then.bounds[LOWER_80 - 1] <= flow <= then.bounds[UPPER_80 - 1]
                total.inside_95 += then.bounds[LOWER_95 - 1] <= flow <= then.bounds[UPPER_95 - 1]
                live.points = keep * live.points + 1
                live.error = keep * live.error + error
                live.persistence_error = keep * live.persistence_error + persistence_error
            then.tick, then.made, then.last = now.tick, True, flow
            then.flow = forecasts[i, lead - 1] * to_veh_h
            for b in range(len(then.bounds)):
                then.bounds[b] = bands[i, b + 1, lead - 1]
