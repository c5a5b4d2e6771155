"""Step 4, read: from a table's cells to rows of numbers with their units, and say how."""

from dataclasses import replace

import polars as pl

from stream_app.formats.options import KM_H_PER, PCT_PER
from stream_app.formats.read_report import ReadReport, Unreadable, listed, quoted
from stream_app.formats.rows import COUNT, HOURLY, ReadJob, conformed
from stream_app.formats.tables import checks, ids, numbers, vehicles
from stream_app.formats.tables.extract import NUMBERS, extract
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import TableLayout
from stream_app.formats.tables.row_times import with_times
from stream_app.formats.zones import in_utc

_FULL = [9999.0, 32767.0, 65535.0, 99999.0, 999999.0, 4294967295.0]
_NO_VALUE = r"(?i)^(-+|\?|\.|#.*|n\.?/?a\.?|null|none|missing|err(or)?|\\N)$"


def rows_of(header: TableHead, layout: TableLayout, stem: str, job: ReadJob) -> pl.DataFrame:
    def with_labels(labels: tuple[int, ...]) -> pl.DataFrame:
        unreported = replace(job, report=ReadReport())
        return _read(header, replace(layout, labels=labels), stem, unreported)

    rows = _read(header, layout, stem, job)
    if not layout.one_row_a_vehicle:
        checks.refuse_measures_as_parts(header, layout)
        checks.refuse_spliced(rows, header, layout, job, with_labels)
        checks.refuse_summed_ways(header, layout, job, with_labels)
    checks.doubt_values(header, layout, job)
    _describe(header, layout, job.report)
    return conformed(rows)


def _read(header: TableHead, layout: TableLayout, stem: str, job: ReadJob) -> pl.DataFrame:
    period_s = job.options.period_s
    if layout.one_row_a_vehicle and not period_s:
        raise Unreadable(
            "it has one row a vehicle. Say over how long to count them, as in --period 5min."
        )
    rows = with_times(extract(header, layout, job), header, layout, job)
    present = [name for name in NUMBERS if name in rows]
    rows = numbers.settle(rows, present, job.options.decimal, header.grid.decimal, job.report)
    rows = ids.with_lanes(ids.with_ids(rows, header, layout, stem, job), job)
    rows = _with_sides(rows, header, layout, job)
    if layout.one_row_a_vehicle and period_s:
        rows = vehicles.with_signs_as_ways(rows, job.report)
        rows = in_utc(rows.with_columns(into_s=pl.col("wall_s") % period_s), job)
        return vehicles.binned(rows, period_s, job.report)
    if values := header.at(layout.values):
        per_s = values[0].meaning.per_s if layout.per_s is None else layout.per_s
        rows = _with_values(rows, layout, per_s, job)
    return in_utc(_with_interval(rows.drop("site"), header, layout, job), job, layout.usual_zone)


def _with_values(
    rows: pl.DataFrame, layout: TableLayout, unit_s: int, job: ReadJob
) -> pl.DataFrame:
    report, value = job.report, pl.col("value")
    per_s = pl.lit({"veh/h": HOURLY, "count": COUNT}.get(job.options.unit, unit_s))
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


def _with_sides(
    rows: pl.DataFrame, header: TableHead, layout: TableLayout, job: ReadJob
) -> pl.DataFrame:
    def named_unit(role: str, units: dict[str, float]) -> str:
        columns = header.at(getattr(channel, role) for channel in layout.channels)
        return next((c.meaning.unit for c in columns if c.meaning.unit in units), "")

    report, options = job.report, job.options
    rows = rows.with_columns(speed_km_h=pl.lit(None, pl.Float64))
    if "speed" in rows:
        if not (unit := options.speed_unit or layout.speed_unit or named_unit("speed", KM_H_PER)):
            report.assume("speeds are in km/h (--speed-unit)")
        report.say("unit", f"speed in {unit or 'km/h'}")
        rows = rows.with_columns(speed_km_h=pl.col("speed") * KM_H_PER[unit or "km/h"])
    if "occupancy" in rows:
        unit = options.occupancy_unit or layout.occupancy_unit or named_unit("occupancy", PCT_PER)
        if not unit:
            unit = "percent" if (rows["occupancy"].fill_nan(None) > 1).any() else "fraction"
            if unit == "fraction":
                report.assume("occupancy, never over 1, is a fraction (--occupancy-unit)")
        report.say("unit", f"occupancy as a {'percentage' if unit == 'percent' else unit}")
        rows = rows.with_columns(occupancy_pct=pl.col("occupancy") * PCT_PER[unit])
    return rows.drop("speed", "occupancy", "speed_text", "occupancy_text", strict=False)


def _with_interval(
    rows: pl.DataFrame, header: TableHead, layout: TableLayout, job: ReadJob
) -> pl.DataFrame:
    stated = [pl.lit(job.options.period_s, pl.Float64)]
    if layout.interval is not None:
        in_minutes = header.columns[layout.interval].meaning.unit == "min"
        stated.append(pl.col("interval") * (60 if in_minutes else 1))
    if "length_s" in rows:
        stated.append(pl.col("length_s"))
    interval_s = pl.coalesce(*stated, pl.lit(layout.interval_s, pl.Float64)).round()
    return rows.with_columns(interval_s=interval_s.cast(pl.Int32, strict=False))


def _describe(header: TableHead, layout: TableLayout, report: ReadReport) -> None:
    report.say("format", f"{layout.name} ({header.grid.kind})")
    for assumption in layout.assumed:
        report.assume(assumption)
    channels = layout.channels
    roles = {
        "sensor": layout.sensor,
        "time": (*layout.date, *layout.clock),
        "end": (layout.end,),
        "interval": (layout.interval,),
        "parts": layout.parts,
        "vehicles": layout.values,
        "occupancy": [channel.occupancy for channel in channels],
        "speed": [channel.speed for channel in channels],
    }
    named = {role: [c.name for c in header.at(columns)] for role, columns in roles.items()}
    report.say("columns", "; ".join(f"{r} {listed(n, 4)}" for r, n in named.items() if n))
    unused = [c for c in header.besides(layout.used) if c.name and c.holds_numbers]
    for role in ("speed", "occupancy"):
        if left := [c.name for c in unused if c.role == role]:
            report.say("left out", f"{listed(left, 4)} (--{role}-field)")
    others = [
        c.name
        for c in unused
        if c.role in ("", "count", "flow", "total")
        or (c.role == "other" and not c.meaning.is_exact)
    ]
    if others and header.has_names and layout.name.startswith("a table"):
        report.say("left out", listed(others, 6))
