"""Rows from the measurements in a JSON or XML file."""

import gc
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import lru_cache
from math import isnan

import polars as pl

from stream_app.formats.feeds.measurement import Measurement, summed
from stream_app.formats.rows import COUNT, HOURLY, SCHEMA, ReadJob, conformed
from stream_app.formats.zones import in_utc

_COLUMNS = {
    "sensor_id": pl.String,
    "lane": pl.String,
    "wall_s": pl.Int64,
    "offset_s": pl.Int32,
    "ends": pl.Boolean,
    "interval_s": pl.Int32,
    "value": pl.Float64,
    "per_s": pl.Int16,
    "occupancy_pct": pl.Float64,
    "speed_km_h": pl.Float64,
}


def rows_of(
    measurements: Iterable[Measurement], stem: str, period_s: int | None, job: ReadJob
) -> pl.DataFrame:
    """`period_s` is for the measurements that state none."""
    found = []
    with _no_collections():
        sites = list(summed(measurements))
    for one in sites:
        if isnan(one.value):
            job.report.skip(1, "readings with an error mark or no value", one.sensor_id)
        length_s = period_s if one.interval_s is None else one.interval_s
        found.append(
            (
                one.sensor_id or job.unnamed_sensor(stem),
                one.lane or None,
                *_clock(one.stamp, one.stamp.utcoffset()),
                one.ends,
                length_s and max(-1, min(length_s, 1 << 30)),
                None if isnan(one.value) else one.value,
                HOURLY if one.per_hour else COUNT,
                one.occupancy_pct,
                one.speed_km_h,
            )
        )
    if not found:
        return pl.DataFrame(schema=SCHEMA)
    rows = pl.DataFrame(found, _COLUMNS, orient="row")
    for ends in rows["ends"].unique().sort():
        job.report.say_stamps(ends)
    return conformed(in_utc(rows, job))


@contextmanager
def _no_collections() -> Iterator[None]:
    """Searching a large document's million new objects for cycles finds none and takes long."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@lru_cache(4096)
def _clock(stamp: datetime, offset: timedelta | None) -> tuple[int, int | None]:
    wall_s = round((stamp.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds())
    return wall_s, None if offset is None else round(offset.total_seconds())
