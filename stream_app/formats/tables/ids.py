"""Step 3, check the roles against all rows: which columns make an id, and which rows add up."""

import polars as pl

from stream_app.formats.csv_out import unguarded
from stream_app.formats.read_report import listed, quoted
from stream_app.formats.rows import ReadJob, mapped
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import TableLayout
from stream_app.formats.tables.names import DIRECTION

_WHOLE = r"(?i)^(all|any|total|sum|anyvehicle|all ?vehicles|all ?lanes.*|gesamt|totaal|totalt)$"
_BOTH_WAYS = r"(?i)^(all|total|combined|both|(2|two)[ -]way|gesamt|beide)( direction.*)?$"


def with_ids(
    rows: pl.DataFrame, header: TableHead, layout: TableLayout, stem: str, job: ReadJob
) -> pl.DataFrame:
    """Site 12, detector 3 is 12-3, and its northbound side 12-3-N. `site` is the 12."""
    if layout.sensor and not job.options.sensor_field and _is_row_key(rows, "sensor_id"):
        name = quoted(header.names[layout.sensor[0]])
        job.report.assume(f"{name}, which no two times share, numbers the rows (--sensor-field)")
        rows = rows.drop("sensor_id")
    if "title_site" in rows and not layout.sensor and rows["title_site"].n_unique() > 1:
        job.report.assume("each block is the site that its title names")
        rows = rows.with_columns(sensor_id="title_site")
    if "channel_sensor" in rows:
        rows = _qualified(rows, "channel_sensor")
    is_named = "sensor_id" in rows
    if not is_named:
        name = job.settings.sensor or layout.sensor_id or stem
        rows = rows.with_columns(sensor_id=pl.lit(name, pl.Categorical))
    rows, is_named = _with_qualifiers(rows, header, layout, is_named, job)
    if "title_direction" in rows and _splits(rows, "title_direction"):
        job.report.assume("each block is the direction that its title names")
        rows = _qualified(rows, "title_direction")
    if "part0" in rows and not job.options.lane_field:
        rows = _with_lanes_directions(rows, job)
    if not is_named and not layout.sensor_id:
        job.unnamed_sensor(stem)

    def tidy(name: pl.Expr) -> pl.Expr:
        plain = name.str.normalize("NFC").str.replace_all("\xa0", " ")
        return unguarded(plain).cast(pl.Categorical)

    return rows.with_columns(mapped(rows["sensor_id"], tidy))


def _with_qualifiers(
    rows: pl.DataFrame, header: TableHead, layout: TableLayout, is_named: bool, job: ReadJob
) -> tuple[pl.DataFrame, bool]:
    """Add to the id the columns that tell its rows apart. Also says whether a column names it."""
    qualifiers = header.at(layout.qualifiers)
    for number, column in enumerate(qualifiers):
        if column.role != "sensor":
            rows = _without_both_ways(rows, f"qualifier{number}", job)
    rows = rows.with_columns(site="sensor_id")
    for number, column in enumerate(qualifiers):
        name, is_id = f"qualifier{number}", column.role == "sensor"
        # Lanes may be numbered across the road, so they must not hide a direction.
        alike = rows.select("^(wall_s|offset_s|part.|channel_lane)$" if is_id else "wall_s").columns
        if not _splits(rows.drop_nulls(name), name) or _is_row_key(rows, name):
            continue
        if is_id and not is_named:
            rows, is_named = rows.with_columns(sensor_id=name, site=name), True
        elif (not is_id and column.meaning.is_exact) or _splits(rows, name, *alike):
            rows = _qualified(rows, name, leads=is_id and column.at < min(layout.sensor, default=0))
        else:
            continue
        job.report.assume(f"{quoted(column.name)} is part of the id (--sensor-field)")
    return rows, is_named


def _without_both_ways(rows: pl.DataFrame, direction: str, job: ReadJob) -> pl.DataFrame:
    is_both = mapped(rows[direction], lambda text: text.str.contains(_BOTH_WAYS)).fill_null(False)
    if not is_both.any():
        is_both = _is_sum(rows, direction, rows.select("^(part.|channel_lane)$").columns, job)
    if not is_both.any():
        return rows
    kept = rows.filter(~is_both | pl.lit(is_both).all().over("sensor_id"))
    job.report.skip(rows.height - kept.height, "rows for both ways, beside those for each")
    return kept


def _splits(rows: pl.DataFrame, column: str, *alike: str) -> bool:
    """Whether some sensor's rows that are alike in these columns differ in that one."""
    return rows.n_unique(["sensor_id", *alike, column]) > rows.n_unique(["sensor_id", *alike])


def _is_row_key(rows: pl.DataFrame, column: str) -> bool:
    """Each value has one reading, where the times run on at a step."""
    values = rows[column].n_unique()
    if values < 12 or values != rows["wall_s"].n_unique():
        return False
    steps_s = rows["wall_s"].unique().sort().diff()
    return rows.n_unique([column, "wall_s"]) == values and 2 * (steps_s % 10 == 0).sum() > values


def _with_lanes_directions(rows: pl.DataFrame, job: ReadJob) -> pl.DataFrame:
    """Lanes called "NB 1" and "SB 1" are not summed."""

    def heading(lane: pl.Expr) -> pl.Expr:
        spaced = lane.str.replace_all(r"[_\d]", " ")
        named = pl.coalesce(
            spaced.str.extract(DIRECTION),
            spaced.str.extract(r"^ *([NSEW]) *$"),
            lane.str.extract(r"(?i)\b(?:to|towards|nach|vers|richtung) (\D+)$"),
            lane.str.extract(r"^(R[12])\W*[A-Za-z]+ ?\d$"),  # R1 Spur 2
        )
        return named.str.to_uppercase().cast(pl.Categorical)

    marked = rows.with_columns(heading=mapped(rows["part0"], heading))
    if marked["heading"].null_count() or not _splits(marked, "heading"):
        return rows
    job.report.assume("lanes named for other directions are other sensors (--lane-field)")
    return _qualified(marked, "heading")


def _qualified(rows: pl.DataFrame, column: str, leads: bool = False) -> pl.DataFrame:
    if "sensor_id" not in rows:
        return rows.with_columns(sensor_id=column)
    names = (column, "sensor_id") if leads else ("sensor_id", column)
    both = pl.concat_str((pl.col(name).cast(pl.String) for name in names), separator="-")
    return rows.with_columns(sensor_id=both.str.strip_suffix("-").cast(pl.Categorical))


def with_lanes(rows: pl.DataFrame, job: ReadJob) -> pl.DataFrame:
    """`lane` names each part of a sensor's count. A total stands for its parts."""
    parts = rows.select("^(part.|channel_lane)$").columns
    if "channel_lane" in rows:  # sites with fewer lanes than the widest leave columns empty
        filled = pl.any_horizontal(pl.col("^(value|value_text|speed)$").is_not_null())
        rows = rows.filter(filled.any().over("sensor_id", "channel_lane"))
    for name in reversed(parts):
        is_total = mapped(rows[name], lambda text: text.str.contains(_WHOLE))
        if not is_total.any():
            is_total = _is_sum(rows, name, [other for other in parts if other != name], job)
        if is_total.any():
            kept = rows.filter(is_total | ~pl.lit(is_total).any().over("sensor_id"))
            job.report.skip(rows.height - kept.height, "rows of parts that a total includes")
            rows = kept
    if not parts:
        return rows.with_columns(lane=pl.lit(None, pl.Categorical))
    lane = rows.select(lane=pl.concat_str(pl.col(parts).cast(pl.String), separator="/"))["lane"]

    def tidy(name: pl.Expr) -> pl.Expr:
        plain = name.str.normalize("NFKC").str.to_lowercase()
        return plain.str.replace_all(r"\.0\b|\s", "").cast(pl.Categorical)

    return rows.with_columns(mapped(lane, tidy))


def _is_sum(rows: pl.DataFrame, part: str, others: list[str], job: ReadJob) -> pl.Series:
    """For each row, whether its part is, at its sensor, nearly always the sum of the rest."""
    value, period = pl.col("value"), ["sensor_id", "wall_s", *others]
    times = rows["wall_s"].unique().sort()
    some = times if rows.height < 500_000 else times.gather_every(len(times) // 200 | 1)
    totals = (
        rows.lazy()
        .filter(pl.col("wall_s").is_in(some.implode()), value > 0)
        .unique([*period, part])
        .with_columns(rest=value.sum().over(period) - value, parts=pl.len().over(period))
        .group_by("sensor_id", part)
        .agg(
            fits=((value - pl.col("rest")).abs() <= value / 100).mean() >= 0.9,
            shown=value.filter(pl.col("parts") > 2).n_unique() > 2,  # two lanes may be equal
        )
        .filter("fits", "shown")
        .unique("sensor_id", keep="none")
        .collect()
    )
    if totals.is_empty():
        return pl.Series([False])
    names = listed(totals[part].unique().cast(pl.String).sort(), 3)
    job.report.assume(f"{names}, being the sum of the other parts, is their total (--sensor-field)")
    keys = ["sensor_id", part]
    return rows.select(keys).join(totals, keys, "left", maintain_order="left")["fits"].is_not_null()
