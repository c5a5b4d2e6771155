"""From what a local clock showed to UTC, through the skipped and the repeated hour."""

from collections import Counter
from itertools import groupby, pairwise
from typing import Literal

import polars as pl

from stream_app.formats.rows import ReadJob, mapped

_SERIES = ("sensor_id", "lane")


def in_utc(rows: pl.DataFrame, job: ReadJob, usual_zone: str = "") -> pl.DataFrame:
    """Turn `wall_s` and `offset_s` into `at_s`. The rows are in the file's order."""
    at_s = rows["wall_s"] - rows["offset_s"]
    if at_s.count():
        job.report.say("zone", "as the times state")
    if at_s.null_count():
        zone_of = _zones(rows["sensor_id"], job)
        for zone in sorted(zone_of.unique().cast(pl.String)):
            job.report.say("zone", zone)
            here = (zone_of == zone) & rows["offset_s"].is_null()
            local = pl.select(pl.when(here).then(_localised(rows, zone))).to_series()
            at_s = at_s.fill_null(local)
        if "timezone" not in job.settings.given and not job.settings.rules:
            advice = f"; this format's are usually in {usual_zone}" if usual_zone else ""
            job.report.assume(f"times without an offset are in UTC{advice} (--timezone)")
    job.report.skip(at_s.null_count(), "rows in the hour that the clocks skip (--timezone)")
    rows = rows.drop("wall_s", "offset_s").with_columns(at_s=at_s)
    return rows.drop_nulls("at_s") if at_s.null_count() else rows


def _zones(sensor_ids: pl.Series, job: ReadJob) -> pl.Series:
    settings = job.settings
    if not settings.rules:
        return pl.Series([settings.timezone])
    zones = {name: settings.for_sensor(name).timezone for name in sensor_ids.unique()}
    return mapped(sensor_ids, lambda name: name.replace_strict(zones).cast(pl.Categorical))


def _instant(wall_s: pl.Expr, zone: str, which: Literal["earliest", "latest"]) -> pl.Expr:
    clock = (wall_s * 1000).cast(pl.Datetime("ms"))
    return clock.dt.replace_time_zone(zone, ambiguous=which, non_existent="null").dt.epoch("s")


def _localised(rows: pl.DataFrame, zone: str) -> pl.Series:
    if zone == "UTC":
        return rows["wall_s"]
    wall_s = pl.col("wall_s")
    earliest, latest = (_instant(wall_s, zone, which) for which in ("earliest", "latest"))
    # A period that ends as the clocks change may be stamped by the old clock or by the new.
    old_clock = pl.when("ends").then(_instant(wall_s - 1, zone, "earliest") + 1)
    times = rows.select(wall_s.unique().sort()).with_columns(ends=pl.lit(rows["ends"].any()))
    times = times.select(
        wall_s,
        alone=pl.coalesce(earliest, old_clock),
        first=pl.coalesce(old_clock, earliest),
        second=pl.coalesce(latest, old_clock),
    )
    at_s = times["alone"].gather(times["wall_s"].search_sorted(rows["wall_s"]))
    twice = times.filter(pl.col("first") != pl.col("second"))
    if twice.is_empty():
        return at_s
    meanings = {wall: instants for wall, *instants in twice.rows()}
    places, instants = [], []
    for block in _blocks(rows, twice["wall_s"]):
        walls = [wall for _, wall in block]
        places += [place for place, _ in block]
        instants += [meanings[w][turn] for w, turn in zip(walls, _turns(walls), strict=True)]
    return at_s.scatter(pl.Series(places).sort(), pl.Series(instants)[pl.Series(places).arg_sort()])


def _blocks(rows: pl.DataFrame, twice: pl.Series) -> list[list[tuple[int, int]]]:
    """Each sensor's unbroken runs of rows in a repeated hour, oldest first: place and time."""
    wall_s = pl.col("wall_s")
    hours = (twice // 3600).unique()
    near = pl.concat([hours + shift for shift in range(-2, 3)])
    found = (
        rows.select(*_SERIES, wall_s)
        .with_row_index("place")
        .filter((wall_s // 3600).is_in(near.implode()))
        .with_columns(inside=wall_s.is_in(twice.implode()))
    )
    blocks = []
    for _, series in found.select("place", wall_s, "inside", *_SERIES).group_by(_SERIES):
        sequence = series.drop(_SERIES).rows()
        outside = [wall for _, wall, inside in sequence if not inside]
        steps = [b - a for a, b in pairwise(outside if len(outside) > 1 else series["wall_s"])]
        if sum((step > 0) - (step < 0) for step in steps) < 0:  # newest first
            sequence.reverse()
        for (inside, _), run in groupby(sequence, lambda row: (row[2], (row[1] + 43200) // 86400)):
            if inside:
                blocks.append([(place, wall) for place, wall, _ in run])
    return blocks


def _turns(walls: list[int]) -> list[int]:
    """For each row: 0 if its time comes only once, 1 for the first time round, 2 for the second."""
    back = next((at for at in range(1, len(walls)) if walls[at] < walls[at - 1]), None)
    if back:
        return [1] * back + [2] * (len(walls) - back)
    # Hourly, or sorted by the clock: the two meanings of a time stand side by side.
    total, seen, turns = Counter(walls), Counter[int](), []
    for wall in walls:
        turns.append(0 if total[wall] == 1 else 1 + (2 * seen[wall] >= total[wall]))
        seen[wall] += 1
    return turns
