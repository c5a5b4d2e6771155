"""The data sets in the folder that ROADCAST_DATA names, and roadcast's forecasts of them.

The folder holds files of counts and a `cases.json` that says how to score them:

    {"ring-road": {"file": "ring-road.csv.gz", "timezone": "Europe/Paris", "minutes": 5,
                   "score_from": "2026-03-30", "until": "2026-04-06"}}

`file` is CSV, gzipped or not, with the columns sensor_id, timestamp and count. A timestamp starts
its interval and is local time unless it has an offset; a missing row is a gap. `roadcast convert`
writes such a file from an agency's export. Counts are summed into intervals of `minutes`, which
must divide an hour. The days before `score_from` only teach; `until` is the first day left out.

`"peer_mae": {"lightgbm": 12.7}` is optional: an offline model's MAE in vehicles an interval, over
the leads up to an hour. tests/forecasters/test_real_roads.py holds the default to it.
"""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import polars as pl
from numpy.typing import NDArray

from forecasters.bank import Bank, Spec, Steps
from forecasters.calendar import Calendar

Floats = NDArray[np.float64]


class Case(msgspec.Struct, frozen=True):
    file: str
    timezone: str
    minutes: int
    score_from: date
    until: date
    peer_mae: dict[str, float] = {}


@dataclass(frozen=True)
class Grid:
    """A case's counts on whole local days: row `day * slots + slot`, a column for each sensor."""

    counts: Floats  # NaN in a gap
    start_s: Floats  # UTC; NaN in the hour that a clock change skips
    weekdays: NDArray[np.int64]  # of each day; Monday is 0
    minutes: int
    timezone: str
    first_scored: int

    @property
    def slots(self) -> int:
        return 1440 // self.minutes

    def actual(self, leads: Sequence[int]) -> Floats:
        """Counts as [scored time, sensor, lead]; NaN unless origin and target were observed."""
        counts, start_s = self.counts[self.first_scored :], self.start_s[self.first_scored :]
        actual = np.full((*counts.shape, len(leads)), np.nan)
        for index, lead in enumerate(leads):
            same_clock = start_s[lead:] - start_s[:-lead] == lead * self.minutes * 60
            seen = same_clock[:, None] & ~np.isnan(counts[:-lead])
            actual[:-lead, :, index] = np.where(seen, counts[lead:], np.nan)
        return actual


def load(names: Sequence[str] = ()) -> dict[str, Case]:
    """The named cases, or all of them, with `file` as a full path."""
    if not (folder := os.environ.get("ROADCAST_DATA")):
        sys.exit(f"Set ROADCAST_DATA. {__doc__}")
    index = Path(folder) / "cases.json"
    try:
        listed = msgspec.json.decode(index.read_bytes(), type=dict[str, Case])
    except (OSError, msgspec.DecodeError) as error:
        sys.exit(f"Cannot use {index}: {error}")
    cases = {}
    for name in names or listed:
        if name not in listed:
            sys.exit(f"{index} has no case {name!r}; it has {', '.join(listed)}.")
        file = Path(folder) / listed[name].file
        if not file.is_file():
            sys.exit(f"{index}: {name!r} names {file}, which is not a file.")
        if listed[name].minutes < 1 or 60 % listed[name].minutes:
            sys.exit(f"{index}: the minutes of {name!r} must divide an hour.")
        cases[name] = msgspec.structs.replace(listed[name], file=str(file))
    return cases


def read(case: Case, minutes: int | None = None) -> Grid | None:
    """The case at its own interval or at `minutes`; None if its readings do not sum to those."""
    minutes = minutes or case.minutes
    rows = pl.read_csv(case.file, schema_overrides={"sensor_id": pl.String, "count": pl.Float64})
    local = rows["timestamp"].str.to_datetime(time_unit="us")
    if local.dtype != pl.Datetime("us"):
        local = local.dt.convert_time_zone(case.timezone).dt.replace_time_zone(None)
    own_minutes = local.unique().sort().diff().dt.total_minutes(fractional=True).mode().min()
    assert isinstance(own_minutes, float)
    if minutes % own_minutes:
        return None
    sums = (
        rows.with_columns(timestamp=local)
        .unique(["sensor_id", "timestamp"], keep="first")
        .filter(pl.col("timestamp") < case.until)
        .group_by("sensor_id", pl.col("timestamp").dt.truncate(f"{minutes}m"))
        .agg(pl.col("count").sum(), parts=pl.col("count").count())
        .filter(pl.col("parts") == minutes / own_minutes)
    )
    first_day = sums["timestamp"].dt.date().min()
    assert isinstance(first_day, date)
    if not first_day < case.score_from < case.until:
        sys.exit(f"{case.file}: score_from must lie between {first_day} and until.")
    clock = pl.select(pl.datetime_range(first_day, case.until, f"{minutes}m", closed="left"))
    times = clock.to_series()
    utc = times.dt.replace_time_zone(case.timezone, ambiguous="earliest", non_existent="null")
    start_s = utc.dt.epoch("s").cast(pl.Float64).to_numpy()
    column = sums["sensor_id"].rank("dense").to_numpy() - 1
    counts = np.full((len(times), column.max() + 1), np.nan)
    counts[times.search_sorted(sums["timestamp"]).to_numpy(), column] = sums["count"].to_numpy()
    counts[np.isnan(start_s)] = np.nan
    slots = 1440 // minutes
    weekdays = times.dt.weekday().to_numpy()[::slots].astype(np.int64) - 1
    first_scored = (case.score_from - first_day).days * slots
    return Grid(counts, start_s, weekdays, minutes, case.timezone, first_scored)


def run(
    grid: Grid, model: str, leads: int, **settings: Any
) -> Iterator[tuple[int, NDArray[np.int64], Steps]]:
    """Each sensor's column, the rows at which it was observed, and what a model made of them."""
    bank = Bank(Spec.of(grid.minutes * 60, leads, model, options={model: settings}))
    calendar = Calendar(grid.timezone)
    for sensor, counts in enumerate(grid.counts.T):
        seen = np.flatnonzero(~np.isnan(counts))
        rows, absent = np.full(len(seen), bank.add()), np.full(len(seen), np.nan)
        start_s = grid.start_s[seen].astype(np.int64)
        yield sensor, seen, bank.step(rows, start_s, counts[seen], absent, absent, calendar)


def forecast(grid: Grid, model: str, leads: Sequence[int], **settings: Any) -> Floats:
    """A roadcast model's counts as [scored time, sensor, lead], learning from the first day on."""
    result = np.full((*grid.counts.shape, len(leads)), np.nan)
    for sensor, seen, steps in run(grid, model, max(leads), **settings):
        result[seen, sensor] = steps.bands[:, 0, np.subtract(leads, 1)] * grid.minutes / 60
    return result[grid.first_scored :]


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print("| " + " | ".join(header) + " |\n|---|" + "---:|" * (len(header) - 1))
    for row in rows:
        print("| " + " | ".join(row) + " |")
    print(flush=True)
