"""From one row a vehicle to one row a period."""

import re
from collections import Counter, defaultdict

import numpy as np
import polars as pl

from stream_app.formats.read_report import ReadReport

_MAX_QUIET_S = 86400


def come_at_random(ids: list[str], stamps: list[str], period_s: int | None) -> bool:
    """Vehicles pass at random moments, where readings come at a step and as many each time."""
    seconds = defaultdict(set)
    for sensor, stamp in zip(ids, stamps, strict=True):
        if clock := re.search(r"(\d\d?):(\d\d?)(?::(\d\d?))?", stamp):
            seconds[sensor].add(3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3] or 0))
        elif re.match(r"1\d{9}", stamp):
            seconds[sensor].add(int(stamp[:10]))
    gaps_s = np.concatenate([[], *(np.diff(sorted(at_s)) for at_s in seconds.values())])
    if len(gaps_s) < 10:
        return False
    usual_s = np.median(gaps_s)
    if (gaps_s % 10 == 0).mean() > 0.8:  # perhaps cut to the minute
        if period_s and 2 * usual_s < period_s and (gaps_s == usual_s).mean() < 0.8:
            return True
        sizes = Counter(Counter(zip(ids, stamps, strict=True)).values())
        return bool(usual_s == 60 and len(sizes) > 3 and 2 * max(sizes.values()) < sizes.total())
    return bool(usual_s < 10 or (abs(gaps_s - usual_s) <= usual_s / 5).mean() <= 0.6)


def with_signs_as_ways(rows: pl.DataFrame, report: ReadReport) -> pl.DataFrame:
    """Radars give the speeds of one direction a minus sign. An error mark has a single value."""
    speed = pl.col("speed_km_h")
    if rows.select(speed.filter(speed < 0).n_unique()).item() < 5:
        return rows
    report.assume("vehicles with negative speeds go the other way")
    way = pl.when(speed < 0).then(pl.lit("-reverse")).otherwise(pl.lit(""))
    sensor_id = (pl.col("sensor_id").cast(pl.String) + way).cast(pl.Categorical)
    return rows.with_columns(speed.abs(), sensor_id)


def binned(rows: pl.DataFrame, period_s: int, report: ReadReport) -> pl.DataFrame:
    """`into_s` is how far into its period each vehicle passed, and `site` names its counter."""
    at_s, speed = pl.col("at_s"), pl.col("speed_km_h")
    counts = rows.group_by("site", "sensor_id", at_s - pl.col("into_s")).agg(
        speed.filter(speed > 0).mean(), value=pl.len()
    )
    # A period is empty, and no gap, if the counter saw some vehicle within a day around it.
    quiet_s = (at_s.shift(-1) - at_s).over("site")
    seen = counts.select("site", at_s).unique().sort("at_s").with_columns(quiet_s=quiet_s)
    report.skip(int((seen["quiet_s"] > _MAX_QUIET_S).sum()), "spells of over a day with no vehicle")
    until_s = at_s + pl.when(pl.col("quiet_s") <= _MAX_QUIET_S).then("quiet_s").otherwise(1)
    return (
        seen.select("site", at_s=pl.int_ranges(at_s, until_s, period_s))
        .explode("at_s")
        .join(counts.select("site", "sensor_id").unique(), "site")
        .join(counts, ["site", "sensor_id", "at_s"], "left")
        .with_columns(pl.col("value").fill_null(0), interval_s=period_s, ends=False, per_s=0)
    )
