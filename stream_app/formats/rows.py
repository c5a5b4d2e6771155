"""What every file format gives: rows not yet ordered, summed or given an interval."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from stream_app.formats.options import FileOptions
from stream_app.formats.read_report import ReadReport
from stream_app.settings import Settings

COUNT, HOURLY, UNSTATED = 0, 3600, -1  # values of `per_s`
RANGE_S = (-2_208_988_800, 7_258_118_400)  # of times: 1900 to 2200
SCHEMA = pl.Schema(
    {
        "sensor_id": pl.Categorical(),
        "lane": pl.Categorical(),  # or any other part of the sensor's count; null for the whole
        "at_s": pl.Int64(),  # since 1970, UTC
        "ends": pl.Boolean(),  # the stamp ends the period; null if nothing says
        "interval_s": pl.Int32(),  # null if nothing says
        "value": pl.Float64(),  # null for a gap, which the report already has
        "per_s": pl.Int16(),  # the value is a rate of vehicles in so many seconds
        "occupancy_pct": pl.Float64(),
        "speed_km_h": pl.Float64(),
    }
)


@dataclass
class ReadJob:
    """One call of `formats.read`."""

    settings: Settings
    options: FileOptions
    report: ReadReport = field(default_factory=ReadReport)
    usual_interval_s: int | None = None  # a format's guess, for when nothing else tells
    # By a table's header: a file that settles the order of day and month does so for its like.
    date_orders: dict[tuple[str, ...], set[str]] = field(default_factory=dict)

    def unnamed_sensor(self, stem: str) -> str:
        if not self.settings.sensor:
            self.report.assume("a file that names no sensor is one, named after it (--sensor)")
        return self.settings.sensor or stem


def conformed(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.select(
        (pl.col(name) if name in rows else pl.lit(None)).cast(kind).alias(name)
        for name, kind in SCHEMA.items()
    )


def by_distinct(column: pl.Series, work: Callable[[pl.Series], pl.DataFrame]) -> pl.DataFrame:
    """`work` on each distinct text once: ten million rows hold few times and fewer sensors."""
    column = column.cast(pl.Categorical)
    distinct = column.drop_nulls().unique(maintain_order=True)
    done = work(distinct.cast(pl.String))
    codes = distinct.to_physical().to_numpy()
    places = np.zeros(codes.max(initial=0) + 1, np.uint32)
    places[codes] = np.arange(len(codes))
    at = pl.Series(places).gather(column.to_physical())
    return pl.DataFrame([series.gather(at) for series in done])


def mapped(column: pl.Series, change: Callable[[pl.Expr], pl.Expr]) -> pl.Series:
    """`by_distinct` for one expression."""
    text = pl.col(column.name)
    return by_distinct(column, lambda s: s.to_frame().select(change(text))).to_series()
