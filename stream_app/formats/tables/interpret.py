"""From a table's extracted cells to rows: its times, sensors, lanes, numbers and units."""

import polars as pl

from stream_app.formats.csv_out import unguarded
from stream_app.formats.options import KM_H_PER, PCT_PER
from stream_app.formats.read_report import Unreadable, listed, quoted
from stream_app.formats.rows import HOURLY, ReadJob, conformed, mapped
from stream_app.formats.tables import numbers, times
from stream_app.formats.tables.extract import NUMBERS, extract
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import TableLayout
from stream_app.formats.zones import in_utc

_WHOLE = r"(?i)^(all|any|total|sum|anyvehicle|all ?vehicles|all ?lanes.*|gesamt|totaal|totalt)$"
_FULL = [9999.0, 32767.0, 65535.0, 99999.0, 999999.0, 4294967295.0]
_NO_VALUE = r"(?i)^(-+|\?|\.|#.*|n\.?/?a\.?|null|none|missing|err(or)?|\\N)$"


def rows_of(header: TableHead, layout: TableLayout, stem: str, job: ReadJob) -> pl.DataFrame:
    rows = _timed(extract(header, layout, job), header, layout, job)
    present = [name for name in NUMBERS if name in rows]
    rows = numbers.settle(rows, present, job.options.decimal, header.grid.decimal, job.report)
    rows = _with_lanes(_named(rows, header, layout, stem, job), job)
    rows = _with_interval(_with_sides(_with_values(rows, layout, job), layout, job), layout, job)
    _describe(header, layout, job)
    return conformed(in_utc(rows, job, layout.usual_zone))


def _timed(
    rows: pl.DataFrame, header: TableHead, layout: TableLayout, job: ReadJob
) -> pl.DataFrame:
    options, report = job.options, job.report
    shown = job.date_orders.setdefault(tuple(header.keys), set())
    order = times.DateOrder(options.dates, layout.dates, report)
    if options.time_format and layout.clock:
        both = pl.concat_str(pl.col("date", "clock").cast(pl.String), separator=" ")
        rows = rows.with_columns(date=both).drop("clock")
    try:
        found = times.stamps(rows["date"], order, options.time_format)
    except times.UnsettledDates:
        if len(shown) != 1:
            raise
        order.chosen = min(shown)
        found = times.stamps(rows["date"], order, options.time_format)
    shown |= {order.shown} - {""}
    wall_s = pl.col("wall_s")
    if "clock" in rows or "channel_after_s" in rows:
        found = found.with_columns(wall_s - wall_s % times.DAY_S)
    if "clock" in rows:
        clock = times.clocks(rows["clock"])
        offset_s = clock["offset_s"].fill_null(found["offset_s"])
        found = found.with_columns(wall_s + clock["wall_s"], offset_s, clock["late"])
    if "channel_after_s" in rows:
        found = found.with_columns(wall_s + rows["channel_after_s"])
    if any({"utc", "gmt"} & set(header.words(at)) for at in (*layout.date, *layout.clock)):
        found = found.with_columns(pl.col("offset_s").fill_null(0))
    ends = options.stamps == "end" if options.stamps else layout.ends
    if ends is None and found["late"].any():
        report.assume("times end their periods, as they run to 24:00 (--stamps)")
        ends = True
    if layout.within and layout.interval_s and options.stamps != "start":
        report.say("stamps", "end their periods")
        found, ends = found.with_columns(wall_s - wall_s % layout.interval_s), False
    elif ends is not None:
        report.say("stamps", "end their periods" if ends else "start their periods")
    rows = rows.with_columns(found["wall_s"], found["offset_s"], ends=pl.lit(ends, pl.Boolean))
    if layout.end is not None:
        order.chosen = order.chosen or order.shown
        has_dates = header.holds_dates(layout.end) or header.holds_stamps(layout.end)
        rows = rows.with_columns(length_s=_lengths(rows, has_dates, order))
    if lost := found["wall_s"].null_count():
        texts = pl.concat_str(pl.col("^(date|clock)$").cast(pl.String), separator=" ")
        example = rows.filter(wall_s.is_null()).head(1).select(texts).item()
        if 2 * lost > rows.height + 2 or lost == rows.height:
            raise Unreadable(
                f"times such as {quoted(example or '')} cannot be read. Name their column with "
                "--time-field, or their form with --time-format or --dates."
            )
        report.skip(-(-lost // len(layout.channels)), "rows without a readable time", example)
        rows = rows.drop_nulls("wall_s")
    return rows.drop("date", "clock", "end", strict=False)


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


def _named(
    rows: pl.DataFrame, header: TableHead, layout: TableLayout, stem: str, job: ReadJob
) -> pl.DataFrame:
    if "channel_sensor" in rows and layout.sensor:
        rows = _qualified(rows, "channel_sensor")
    elif "channel_sensor" in rows:
        rows = rows.rename({"channel_sensor": "sensor_id"})
    elif not layout.sensor:
        name = job.settings.sensor or layout.sensor_id or job.unnamed_sensor(stem)
        rows = rows.with_columns(sensor_id=pl.lit(name, pl.Categorical))
    identity = ["sensor_id", "wall_s", "offset_s", *rows.select("^(part.|channel_lane)$").columns]
    for number, at in enumerate(layout.qualifiers):
        name = f"qualifier{number}"
        splits = rows.n_unique(["sensor_id", name]) > rows["sensor_id"].n_unique()
        if splits and rows.n_unique([*identity, name]) > rows.n_unique(identity):
            # Site 12, detector 3 is 12-3, and its northbound side 12-3-N.
            leads = header.meanings[at].role == "sensor" and at < min(layout.sensor, default=0)
            rows = _qualified(rows, name, leads)
            job.report.assume(f"{quoted(header.names[at])} is part of the id (--sensor-field)")

    def tidy(name: pl.Expr) -> pl.Expr:
        return unguarded(name.str.normalize("NFC").str.replace_all("\xa0", " ")).cast(
            pl.Categorical
        )

    return rows.with_columns(mapped(rows["sensor_id"], tidy))


def _qualified(rows: pl.DataFrame, column: str, leads: bool = False) -> pl.DataFrame:
    names = (column, "sensor_id") if leads else ("sensor_id", column)
    both = pl.concat_str((pl.col(name).cast(pl.String) for name in names), separator="-")
    return rows.with_columns(sensor_id=both.str.strip_suffix("-").cast(pl.Categorical))


def _with_lanes(rows: pl.DataFrame, job: ReadJob) -> pl.DataFrame:
    parts = rows.select("^part.$").columns
    for name in reversed(parts):  # a total stands for its parts
        is_total = mapped(rows[name], lambda text: text.str.contains(_WHOLE))
        if is_total.any():
            has_total = pl.lit(is_total).any().over("sensor_id")
            kept = rows.filter(is_total | ~has_total)
            job.report.skip(rows.height - kept.height, "rows of parts that a total includes")
            rows = kept
    if "channel_lane" in rows:  # sites with fewer lanes than the widest leave columns empty
        filled = pl.col("value").is_not_null() | pl.col("value_text").is_not_null()
        rows = rows.filter(filled.any().over("sensor_id", "channel_lane"))
        parts.append("channel_lane")
    if not parts:
        return rows.with_columns(lane=pl.lit(None, pl.Categorical))
    lane = rows.select(lane=pl.concat_str(pl.col(parts).cast(pl.String), separator="/"))["lane"]

    def tidy(name: pl.Expr) -> pl.Expr:
        plain = name.str.normalize("NFKC").str.to_lowercase()
        return plain.str.replace_all(r"\.0\b|\s", "").cast(pl.Categorical)

    return rows.with_columns(mapped(lane, tidy))


def _with_values(rows: pl.DataFrame, layout: TableLayout, job: ReadJob) -> pl.DataFrame:
    report, value, unit = job.report, pl.col("value"), job.options.unit
    per_s = pl.lit((HOURLY if unit == "veh/h" else 0) if unit else layout.per_s)
    if "hourly" in rows:
        per_s = pl.when(value.is_null()).then(HOURLY).otherwise(per_s)
        value = value.fill_null(pl.col("hourly"))
    rows = rows.with_columns(value, per_s=per_s.cast(pl.Int16))
    value = pl.col("value")
    words = rows["value_text"].drop_nulls().cast(pl.String)
    odd = words.filter(~words.str.contains(_NO_VALUE))
    if len(odd) > rows["value"].count():
        raise Unreadable(
            f"counts such as {quoted(odd[0])} are not numbers. Name their column with "
            "--value-field, or their decimal mark with --decimal."
        )
    report.skip(
        len(words), "values that are not numbers", next(iter(odd if len(odd) else words), None)
    )
    report.skip(rows["value"].null_count() - len(words), "empty values")
    codes = [*map(float, layout.error_marks), *_full_counters(rows["value"])]
    marked = ~value.is_finite() | (value < 0) | value.is_in(codes)
    marks = rows.select(value.filter(marked)).to_series()
    report.skip(len(marks), "error marks", f"{marks[0]:g}" if len(marks) else None)
    if "flag" in rows:
        flags = rows.select(pl.col("flag").filter(~marked)).to_series().drop_nulls()
        for what, number in flags.value_counts().rows():
            if what in layout.errors or job.options.drop_doubtful:
                report.skip(number, what)
                marked |= pl.col("flag").eq_missing(what)
            else:
                report.doubted[what] += number
    return rows.with_columns(pl.when(~marked).then(value)).drop("value_text")


def _full_counters(values: pl.Series) -> list[float]:
    """Such a number is an error mark where it stands far above all others."""
    is_full = values.is_in(_FULL)
    highest = values.filter(~is_full & values.is_finite()).max() if is_full.any() else None
    return [full for full in _FULL if full > 3 * highest] if isinstance(highest, float) else []


def _with_sides(rows: pl.DataFrame, layout: TableLayout, job: ReadJob) -> pl.DataFrame:
    report, options = job.report, job.options
    if "speed" in rows:
        if not (unit := options.speed_unit or layout.speed_unit):
            report.assume("speeds are in km/h (--speed-unit)")
        report.say("unit", f"speed in {unit or 'km/h'}")
        rows = rows.with_columns(speed_km_h=pl.col("speed") * KM_H_PER[unit or "km/h"])
    if "occupancy" in rows:
        if not (unit := options.occupancy_unit or layout.occupancy_unit):
            unit = "percent" if (rows["occupancy"].fill_nan(None) > 1).any() else "fraction"
            if unit == "fraction":
                report.assume("occupancy, never over 1, is a fraction (--occupancy-unit)")
        report.say("unit", f"occupancy as a {'percentage' if unit == 'percent' else unit}")
        rows = rows.with_columns(occupancy_pct=pl.col("occupancy") * PCT_PER[unit])
    return rows.drop("speed", "occupancy", "speed_text", "occupancy_text", strict=False)


def _with_interval(rows: pl.DataFrame, layout: TableLayout, job: ReadJob) -> pl.DataFrame:
    stated = [pl.lit(job.options.period_s, pl.Float64)]
    if "interval" in rows:
        stated.append(pl.col("interval") * layout.interval_unit_s)
    if "length_s" in rows:
        stated.append(pl.col("length_s"))
    interval_s = pl.coalesce(*stated, pl.lit(layout.interval_s, pl.Float64)).round()
    return rows.with_columns(interval_s=interval_s.cast(pl.Int32, strict=False))


def _describe(header: TableHead, layout: TableLayout, job: ReadJob) -> None:
    job.report.say("format", f"{layout.name} ({header.grid.kind})")
    if not layout.has_header:
        return
    channels = layout.channels
    roles = {
        "sensor": layout.sensor,
        "time": (*layout.date, *layout.clock),
        "end": (layout.end,),
        "interval": (layout.interval,),
        "parts": layout.parts,
        "vehicles": [channel.value for channel in channels],
        "occupancy": [channel.occupancy for channel in channels],
        "speed": [channel.speed for channel in channels],
    }
    named = {
        role: [header.names[at] for at in columns if at is not None]
        for role, columns in roles.items()
    }
    job.report.say("columns", "; ".join(f"{r} {listed(n, 4)}" for r, n in named.items() if n))
