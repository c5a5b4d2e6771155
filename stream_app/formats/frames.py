"""Readings from a frame whose columns are known, so that none of them needs a guess."""

from collections.abc import Mapping

import polars as pl

from stream_app.errors import UserError
from stream_app.formats.dataset import Dataset
from stream_app.formats.options import FileOptions
from stream_app.formats.read_report import Unreadable, quoted
from stream_app.formats.reader import dataset_of
from stream_app.formats.rows import COUNT, ReadJob, conformed
from stream_app.formats.tables import times
from stream_app.formats.zones import in_utc
from stream_app.settings import Settings

_FEW_READINGS = 12  # the steps between fewer may all be gaps
_NUMBERS = ("count", "interval_s", "occupancy_pct", "speed_km_h")


def read_frame(frame: pl.DataFrame, settings: Settings, known_s: Mapping[str, int]) -> Dataset:
    """The columns are those of `convert`. `known_s` has the periods of sensors' past readings."""
    job = ReadJob(settings, FileOptions())
    rows = pl.DataFrame([_ids(frame["sensor_id"]), *(_numbers(frame, name) for name in _NUMBERS)])
    rows = rows.hstack(_times(frame["timestamp"], job))
    job.report.skip(rows["wall_s"].null_count(), "rows without a time")
    rows = _with_periods(rows.drop_nulls("wall_s"), settings, known_s)
    is_count = pl.col("count").is_between(0, float("inf"), "left")
    job.report.skip(rows.select((~is_count).sum()).item(), "counts that are negative or infinite")
    rows = rows.with_columns(
        value=pl.when(is_count).then("count"), per_s=COUNT, ends=False, lane=None
    )
    return dataset_of([conformed(in_utc(rows, job))], job, "the frame")


def _ids(column: pl.Series) -> pl.Series:
    """pandas turns whole numbers into floats as soon as one is missing."""
    texts = column.cast(pl.String)
    return (texts.str.strip_suffix(".0") if column.dtype.is_float() else texts).cast(pl.Categorical)


def _numbers(frame: pl.DataFrame, name: str) -> pl.Series:
    if name not in frame:
        return pl.repeat(None, frame.height, dtype=pl.Float64, eager=True).alias(name)
    column = frame[name] if frame[name].dtype.is_numeric() else frame[name].cast(pl.String)
    numbers = column.cast(pl.Float64, strict=False)
    if len(odd := column.filter(numbers.is_null()).drop_nulls()):
        raise UserError(f"{name} holds {quoted(odd[0])}, which is not a number.")
    return numbers.fill_nan(None)


def _times(column: pl.Series, job: ReadJob) -> pl.DataFrame:
    texts = column if isinstance(column.dtype, pl.Datetime) else column.cast(pl.String)
    advice = "Make the timestamps datetimes, or write them as 2026-03-02 07:15."
    try:
        found = times.stamps(texts, times.DateOrder("", "", job.report))
    except Unreadable:
        raise UserError(f"Times such as {quoted(column[0])} are unclear. {advice}") from None
    if len(odd := column.filter(found["wall_s"].is_null()).drop_nulls()):
        raise UserError(f"{quoted(odd[0])} is not a time. {advice}")
    return found.select("wall_s", "offset_s")


def _with_periods(
    rows: pl.DataFrame, settings: Settings, known_s: Mapping[str, int]
) -> pl.DataFrame:
    """Those that stay null are found from the steps between readings."""
    sensor, interval_s = pl.col("sensor_id"), pl.col("interval_s")
    known = sensor.cast(pl.String).replace_strict(known_s, default=None, return_dtype=pl.Float64)
    if known_s:
        rows = rows.with_columns(
            interval_s.fill_null(pl.when(pl.len().over(sensor) < _FEW_READINGS).then(known))
        )
    unstated = rows.filter(interval_s.is_null())
    has_steps = unstated.n_unique(["sensor_id", "wall_s"]) > unstated["sensor_id"].n_unique()
    if unstated.height and not (has_steps or known_s or "interval_s" in settings.given):
        raise UserError(
            "One reading of each sensor does not show how long it lasts. Give more, or a column "
            "interval_s, or the interval, as in --interval 15min."
        )
    return rows.with_columns(interval_s.round().clip(-1, 1 << 30))
