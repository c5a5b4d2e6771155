"""How often the default's bands hold: overall, at night, and just after the flow has jumped.

    ROADCAST_DATA=folder python -m benchmarks.sudden

cases.py describes the folder. A step is two readings in a row that miss their one-step forecasts by
more than the 80% band's width, on the same side. Steps are counted from a sensor's second week.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks import cases
from benchmarks.cases import Floats, Grid
from forecasters.bands import FLOW, LOWER_80, LOWER_95, UPPER_80, UPPER_95

NIGHT_ENDS_H, AFTER_STEP_MIN, ROUNDING = 5, 15, 1e-6
FINE_LEADS = [1, 5, 10, 15, 30, 45, 60]  # at one minute


class Score(NamedTuple):
    mae: float  # in vehicles an interval, over the leads up to an hour
    inside_80: float
    inside_95: float
    inside_80_at_night: float
    inside_80_after_step: float
    steps: int


def ends_step(actual: Floats, bands: Floats) -> NDArray[np.bool_]:
    """For each row, whether its reading is the second of a step. Both are for the first lead."""
    with np.errstate(divide="ignore", invalid="ignore"):
        miss = (actual - bands[FLOW]) / (bands[UPPER_80] - bands[LOWER_80])
    both = np.array([miss[:-2], miss[1:-1]])
    jumped = (both.min(axis=0) > 1) | (both.max(axis=0) < -1)
    return np.concatenate([[False, False], jumped & (actual[1:-1] > 0)])


def score(grid: Grid) -> Score:
    leads = np.array(FINE_LEADS if grid.minutes == 1 else range(1, 60 // grid.minutes + 1))
    actuals = replace(grid, first_scored=0).actual(leads.tolist())
    rows = np.arange(len(actuals))[:, None]
    night = (rows + leads) % grid.slots * grid.minutes < 60 * NIGHT_ENDS_H
    soon = (rows >= 7 * grid.slots) & ((leads * grid.minutes <= AFTER_STEP_MIN) | (leads == 1))
    sums, points, steps = np.zeros(5), np.zeros(5), 0
    for sensor, seen, made in cases.run(grid, "profile-kalman", leads[-1]):
        actual, bands = actuals[:, sensor], np.full((5, len(rows), len(leads)), np.nan)
        bands[:, seen] = made.bands[:, :, leads - 1].swapaxes(0, 1) * grid.minutes / 60
        in_80, in_95 = (
            (bands[lower] - ROUNDING <= actual) & (actual <= bands[upper] + ROUNDING)
            for lower, upper in ((LOWER_80, UPPER_80), (LOWER_95, UPPER_95))
        )
        scored = ~np.isnan(actual) & (rows >= grid.first_scored)
        after = ~np.isnan(actual) & soon & ends_step(actual[:, 0], bands[..., 0])[:, None]
        error = np.abs(bands[FLOW] - actual)
        parts = error[scored], in_80[scored], in_95[scored], in_80[scored & night], in_80[after]
        sums += [part.sum() for part in parts]
        points += [part.size for part in parts]
        steps += int(after.any(axis=1).sum())
    means = [total / n if n else math.nan for total, n in zip(sums, points, strict=True)]
    return Score._make([*means, steps])


def main() -> None:
    header = ["case", "80% band", "95% band", "80% at night", "80% after a step", "steps"]
    scores = ((n, score(grid)) for n, case in cases.load().items() if (grid := cases.read(case)))
    cases.print_table(
        header, ([n, *(f"{x:.0%}" for x in s[1:-1]), str(s.steps)] for n, s in scores)
    )


if __name__ == "__main__":
    main()
