"""How often alerts open on real roads, and how soon a drop in flow is found.

    ROADCAST_DATA=folder python -m benchmarks.alerts

cases.py describes the folder. Its data has no labels, so an alert on it may be right or wrong. The
drops are simulated: 40% of the vehicles are removed for one daytime hour, every third day.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from benchmarks import cases
from benchmarks.cases import Grid
from forecasters.alert_rules import AlertRules, AlertSettings

WARM_UP_DAYS, KEPT = 8, 0.6
KINDS = ("change", "spike", "fault")
WITHIN_MIN = (15, 30, 60)


def openings(grid: Grid) -> Iterator[dict[str, NDArray[np.int64]]]:
    """For each sensor, the rows after the warm-up at which each kind of alert opened."""
    rules = AlertRules(AlertSettings())
    for _, seen, steps in cases.run(grid, "profile-kalman", 1):
        found = rules.step(np.full(len(seen), rules.add()), steps.scores)
        warm = seen >= WARM_UP_DAYS * grid.slots
        yield {
            kind: seen[warm & (np.diff(np.sign(found[kind].astype(int)), prepend=0) > 0)]
            for kind in KINDS
        }


def delays_min(grid: Grid, seed: int) -> list[float]:
    """From the start of each drop to the end of the interval that opened the next change."""
    rng, counts, hour = np.random.default_rng(seed), grid.counts.copy(), 60 // grid.minutes
    days = np.arange(WARM_UP_DAYS, len(counts) // grid.slots, 3)
    drops = []
    for column in counts.T:
        starts = days * grid.slots + rng.integers(7 * hour, 19 * hour, len(days))
        drops.append([at for at in starts if not np.isnan(column[at : at + hour]).any()])
        for at in drops[-1]:
            column[at : at + hour] = rng.binomial(column[at : at + hour].astype(int), KEPT)
    return [
        (min(opened["change"][opened["change"] >= at], default=np.inf) + 1 - at) * grid.minutes
        for starts, opened in zip(drops, openings(replace(grid, counts=counts)), strict=True)
        for at in starts
    ]


def row_of(name: str, grid: Grid, seeds: int) -> list[str]:
    warm = grid.counts[WARM_UP_DAYS * grid.slots :]
    sensor_weeks = np.isfinite(warm).sum() / (7 * grid.slots)
    opened = list(openings(grid))
    delays = np.concatenate([delays_min(grid, seed) for seed in range(seeds)])
    return [
        name,
        f"{grid.minutes} min",
        f"{np.nanmean(warm) * 60 / grid.minutes:,.0f}",
        *(f"{sum(len(o[kind]) for o in opened) / sensor_weeks:.2f}" for kind in KINDS),
        f"{len(delays):,}",
        *(f"{np.mean(delays <= minutes):.0%}" for minutes in WITHIN_MIN),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cases", nargs="*", help="names in cases.json (default: all)")
    parser.add_argument("--seeds", type=int, default=3, choices=range(1, 21), metavar="N")
    args = parser.parse_args()
    header = ["case", "interval", "mean veh/h", *(f"{kind}s a sensor-week" for kind in KINDS)]
    header += ["drops", *(f"found in {minutes} min" for minutes in WITHIN_MIN)]
    grids = ((name, cases.read(case)) for name, case in cases.load(args.cases).items())
    cases.print_table(header, (row_of(name, grid, args.seeds) for name, grid in grids if grid))


if __name__ == "__main__":
    main()
