"""Step 4, read: each row's time, from its date, its time of day and its column's heading."""

import polars as pl

from stream_app.formats.read_report import Unreadable, quoted
from stream_app.formats.rows import ReadJob
from stream_app.formats.tables import times
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import TableLayout

_WALL_S, _OFFSET_S = pl.col("wall_s"), pl.col("offset_s")


def with_times(
    rows: pl.DataFrame, header: TableHead, layout: TableLayout, job: ReadJob
) -> pl.DataFrame:
    """Adds `wall_s`, `offset_s`, `ends` and, beside an end, `length_s`."""
    order = times.DateOrder(job.options.dates or layout.shown_dates, layout.dates, job.report)
    if "clock" in rows and any(f"%{code}" in job.options.time_format for code in "HIRTkl"):
        both = pl.concat_str(pl.col("date", "clock").cast(pl.String), separator=" ")
        rows = rows.with_columns(date=both).drop("clock")
    found = _dates(rows["date"], order, tuple(header.keys), job)
    if "clock" in rows or "channel_after_s" in rows:
        found = _with_time_of_day(found, rows, job)
    if not layout.date:
        job.report.assume(f"the date is that of the title, {quoted(rows['date'][0])} at first")
        found = _past_midnight(found, rows) if "clock" in rows else found
    if any({"utc", "gmt"} & set(column.words) for column in header.at(layout.date + layout.clock)):
        found = found.with_columns(_OFFSET_S.fill_null(0))
    rows = rows.with_columns(_with_ends(found, layout, job))
    if layout.end is not None:
        order.chosen = order.chosen or order.shown
        end = header.columns[layout.end]
        has_dates = end.holds_dates or end.holds_stamps
        rows = rows.with_columns(length_s=_lengths(rows, has_dates, order))
    return _readable(rows, len(layout.channels), job).drop("date", "clock", "end", strict=False)


def _dates(
    column: pl.Series, order: times.DateOrder, keys: tuple[str, ...], job: ReadJob
) -> pl.DataFrame:
    shown = job.date_orders.setdefault(keys, set())
    try:
        found = times.stamps(column, order, job.options.time_format)
    except times.UnsettledDates:
        if len(shown) != 1:
            raise
        order.chosen = min(shown)
        found = times.stamps(column, order, job.options.time_format)
    shown |= {order.shown} - {""}
    return found


def _with_time_of_day(dates: pl.DataFrame, rows: pl.DataFrame, job: ReadJob) -> pl.DataFrame:
    zone = job.settings.timezone
    if zone != "UTC" and (dates["offset_s"] == 0).any() and "%z" not in job.options.time_format:
        # Databases write a plain date as midnight UTC, or as the local midnight in UTC.
        instant = pl.from_epoch(_WALL_S).dt.replace_time_zone("UTC")
        local_s = instant.dt.convert_time_zone(zone).dt.replace_time_zone(None).dt.epoch("s")
        in_utc = _OFFSET_S.eq_missing(0)
        dates = dates.with_columns(
            wall_s=pl.when(in_utc, local_s % times.DAY_S == 0).then(local_s).otherwise(_WALL_S),
            offset_s=pl.when(~in_utc).then(_OFFSET_S),
        )
        job.report.assume("times of day are local, though their date says +00 (--timezone UTC)")
    found = dates.with_columns(_WALL_S - _WALL_S % times.DAY_S)
    if "clock" in rows:
        clock = times.clocks(rows["clock"])
        offset_s = clock["offset_s"].fill_null(found["offset_s"])
        found = found.with_columns(_WALL_S + clock["wall_s"], offset_s, clock["late"])
    return found.with_columns(_WALL_S + rows.get_column("channel_after_s", default=0))


def _past_midnight(found: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """Under one title, times that run on through midnight are the next day's. Times that start
    again after a break, as a block of averages does, have no date."""
    series = rows.select("^(date|sensor_id|title_.*|qualifier.|part.|channel_.*)$")
    before_s = _WALL_S.shift()
    falls = (before_s.forward_fill() - _WALL_S > times.DAY_S // 2).fill_null(False)
    wall_s = pl.when((falls & before_s.is_null()).cum_sum() == 0).then(
        _WALL_S + times.DAY_S * falls.cum_sum()
    )
    return found.hstack(series).with_columns(wall_s=wall_s.over(series.columns))


def _with_ends(found: pl.DataFrame, layout: TableLayout, job: ReadJob) -> pl.DataFrame:
    stamps = job.options.stamps
    ends = stamps == "end" if stamps else layout.ends
    if ends is None and found["late"].any():
        job.report.assume("times end their periods, as they run to 24:00 (--stamps)")
        ends = True
    if layout.within and layout.interval_s and stamps != "start":
        job.report.say_stamps(ends=True)
        found, ends = found.with_columns(_WALL_S - _WALL_S % layout.interval_s), False
    elif ends is not None:
        job.report.say_stamps(ends)
    return found.select(_WALL_S, _OFFSET_S, ends=pl.lit(ends, pl.Boolean))


def _lengths(rows: pl.DataFrame, has_dates: bool, order: times.DateOrder) -> pl.Series:
    end = times.stamps(rows["end"], order) if has_dates else times.clocks(rows["end"])
    length_s = end["wall_s"] - rows["wall_s"] - (end["offset_s"] - rows["offset_s"]).fill_null(0)
    length_s = length_s if has_dates else length_s % times.DAY_S
    length_s += (length_s % 60 == 59).cast(pl.Int64)  # a period that ends on :59 has that second
    usual_s = length_s.drop_nulls().mode().min()
    if not isinstance(usual_s, int):
        return length_s
    clocks_changed = ((length_s - usual_s) % times.DAY_S).is_in([3600, times.DAY_S - 3600])
    length_s = pl.select(pl.when(clocks_changed).then(usual_s).otherwise(length_s)).to_series()
    # 07:00 to 07:14 is a quarter of an hour.
    return length_s + 60 if usual_s % 300 == 240 else length_s


def _readable(rows: pl.DataFrame, channels: int, job: ReadJob) -> pl.DataFrame:
    if not (lost := rows["wall_s"].null_count()):
        return rows
    texts = pl.concat_str(pl.col("^(date|clock)$").cast(pl.String), separator=" ")
    example = rows.filter(_WALL_S.is_null()).head(1).select(texts).item()
    if 2 * lost > rows.height + 2 or lost == rows.height:
        raise Unreadable(
            f"times such as {quoted(example or '')} cannot be read. Name their column with "
            "--time-field, or their form with --time-format or --dates."
        )
    job.report.skip(-(-lost // channels), "rows without a readable time", example)
    return rows.drop_nulls("wall_s")
