"""Fit the table in forecasters/general_shape.py, and score a new sensor's first three days.

    ROADCAST_DATA=folder python -m benchmarks.general_shape

Each data set is scored with a table fitted on the other files alone. Its sensors start afresh on
each of the first seven days. The figure is the MAE over the leads up to an hour as a ratio to
persistence's: the mean over those starts, and the worst of them.
"""

from dataclasses import replace
from unittest.mock import patch

import numpy as np

from benchmarks import cases
from benchmarks.cases import Floats, Grid
from forecasters import general_shape


def shares_of(grid: Grid) -> Floats:
    """As [workday, Saturday or Sunday, hour]. Every sensor counts alike."""
    days = grid.counts.reshape(len(grid.weekdays), 24, -1, grid.counts.shape[1])
    kinds = np.maximum(grid.weekdays - 4, 0)
    means = np.array([np.nanmean(days[kinds == kind], axis=(0, 2)) for kind in range(3)])
    return np.asarray(np.nanmean(means / means[0].mean(axis=0), axis=2))


def first_days(grid: Grid, first_day: int) -> Floats:
    """Summed errors as [the default or persistence, day], of sensors that start on this day."""
    rows = slice(first_day * grid.slots, (first_day + 3) * grid.slots)
    new = replace(grid, counts=grid.counts[rows], start_s=grid.start_s[rows], first_scored=0)
    leads = range(1, 60 // grid.minutes + 1)
    forecasts = cases.forecast(new, "profile-kalman", leads), new.counts[..., None]
    return np.array([np.nansum(abs(f - new.actual(leads)).reshape(3, -1), 1) for f in forecasts])


def row_of(name: str, grid: Grid) -> list[str]:
    ours, held = np.array([first_days(grid, day) for day in range(7)]).transpose(1, 0, 2)
    ratios = [*(ours / held).T, ours[:, 1:].sum(axis=1) / held[:, 1:].sum(axis=1)]
    return [name, *(f"{np.nanmean(ratio):.2f} / {np.nanmax(ratio):.2f}" for ratio in ratios)]


def main() -> None:
    listed = cases.load()
    latest = {(c.file, c.minutes): name for name, c in reversed(listed.items())}
    grids = {n: grid for n in listed if n in latest.values() and (grid := cases.read(listed[n]))}
    fitted = {listed[name].file: shares_of(grid) for name, grid in grids.items()}
    print(*np.mean(list(fitted.values()), axis=0).round(2).tolist(), "", sep="\n")
    rows = []
    for name, grid in grids.items():
        others = [shares for file, shares in fitted.items() if file != listed[name].file]
        with patch.object(general_shape, "SHARES", np.mean(others or [general_shape.SHARES], 0)):
            rows.append(row_of(name, grid))
    cases.print_table(["case", "day 1", "day 2", "day 3", "days 2 and 3"], rows)


if __name__ == "__main__":
    main()
