"""How fast a backtest is, on simulated counts.

    python -m benchmarks.backtest_speed [--sensors 50]

First `hkf2` against the same filter as a plain loop, then the whole command with the default model
on a file and on one ten times as large. Each time is the best of a few runs, with compiled kernels.
"""

import argparse
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from click.testing import CliRunner

from benchmarks import cases
from benchmarks.cases import Floats, Grid, print_table
from stream_app.cli.backtest import command
from tests.papers import plain
from tests.papers.drive import drive, traffic

HKF2_DAYS, HKF2_LEADS = 35, 6
FILE_DAYS = 28
# Through a small process, because a child's peak memory starts at its parent's.
_MEASURE = "import sys, benchmarks.convert as c; print(*c.measured(*sys.argv[1:])[:3])"


def best_s(work: Callable[[], object], runs: int) -> float:
    return min(timeit.repeat(work, "gc.enable()", number=1, repeat=runs))


def write_file(path: Path, counts: Floats, interval_s: int) -> Path:
    """`counts` is [time, sensor]."""
    times, sensors = counts.shape
    first, step = datetime(2024, 1, 1), timedelta(seconds=interval_s)
    clock = pl.datetime_range(first, first + (times - 1) * step, step, eager=True)
    ids = pl.DataFrame({"sensor_id": [f"sim-{number}" for number in range(sensors)]})
    rows = clock.to_frame("timestamp").join(ids, how="cross", maintain_order="left_right")
    rows.with_columns(count=counts.ravel().astype(int)).write_csv(
        path, datetime_format="%Y-%m-%dT%H:%M:%S"
    )
    return path


def hkf2(folder: Path) -> None:
    counts = traffic(HKF2_DAYS)
    weekdays = np.arange(HKF2_DAYS) % 7
    grid = Grid(counts[:, None], np.arange(len(counts)) * 600.0, weekdays, 10, "UTC", 0)
    file = write_file(folder / "one.csv", counts[:, None], 600)

    loop = partial(plain.hkf2, counts, HKF2_LEADS)
    model = partial(drive, "hkf2", counts, HKF2_LEADS)
    np.testing.assert_allclose(model(q_rate=0).forecasts, loop(), rtol=1e-6)

    def whole() -> None:
        result = CliRunner().invoke(command, [str(file), "--model", "hkf2"], catch_exceptions=False)
        assert result.exit_code == 0, result.output

    routes = {
        "plain loop: filterpy and PyWavelets": loop,
        "`hkf2`: the same forecasts": model,
        "with the profile, bands and volatility": lambda: list(cases.run(grid, "hkf2", HKF2_LEADS)),
        "with reading the file, alerts and scoring": whole,
    }
    # In turns, so that a busy moment does not fall on one route alone.
    rounds = [[best_s(w, 1 if w is loop else 5) for w in routes.values()] for _ in range(4)]
    seconds = np.min(rounds, axis=0)
    print(f"Five weeks of one sensor at 10 minutes, {HKF2_LEADS} leads, within one process.\n")
    print_table(
        ["route", "ms", "times faster"],
        (
            [name, f"{1000 * s:.1f}", f"{seconds[0] / s:.0f}"]
            for name, s in zip(routes, seconds, strict=True)
        ),
    )


def default(folder: Path, sensors: int) -> None:
    def cost(sensors: int, days: int, runs: int) -> Floats:
        """Wall seconds, CPU seconds and peak MB."""
        counts = np.column_stack([traffic(days, 300, seed) for seed in range(sensors)])
        file = write_file(folder / "many.csv", counts, 300)
        words = [sys.executable, "-c", _MEASURE, "-m", "stream_app", "backtest", file]
        costs = [list(map(float, subprocess.check_output(words).split())) for _ in range(runs)]
        return np.array(costs).min(axis=0)

    start_up_s, rows = cost(1, 1, runs=3)[1], []
    for size in (sensors, 10 * sensors):
        readings, (wall_s, cpu_s, peak_mb) = size * FILE_DAYS * 288, cost(size, FILE_DAYS, runs=2)
        rates = (f"{readings / s:,.0f}" for s in (cpu_s, cpu_s - start_up_s))
        times = f"{wall_s:.1f}", f"{cpu_s:.1f}"
        rows.append([str(size), f"{readings:,}", *times, *rates, f"{peak_mb:,.0f}"])
    print(
        "`roadcast backtest FILE` with the default model: CSV, 5 minutes, 12 leads. "
        f"Start-up, timed on one day of one sensor, is {start_up_s:.1f} CPU seconds.\n"
    )
    rates_named = "readings a CPU second", "less start-up"
    print_table(["sensors", "readings", "s", "CPU s", *rates_named, "peak MB"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--sensors", type=int, default=50, help="in the smaller file")
    sensors = parser.parse_args().sensors
    if sensors < 1:
        parser.error("--sensors must be 1 or more")
    with tempfile.TemporaryDirectory() as folder:
        hkf2(Path(folder))
        default(Path(folder), sensors)


if __name__ == "__main__":
    main()
