"""Step 4, read: take the cells that a layout names into compact columns, a chunk at a time."""

from collections.abc import Iterator

import polars as pl

from stream_app.formats.read_report import Unreadable, Unrecognised
from stream_app.formats.rows import ReadJob
from stream_app.formats.tables import numbers
from stream_app.formats.tables.columns import DATE
from stream_app.formats.tables.grid import cell, cell_text
from stream_app.formats.tables.header import OTHER_DATE, TableHead
from stream_app.formats.tables.layout import TableLayout

NUMBERS = ("value", "speed", "occupancy", "hourly", "interval")
_RAGGED = "rows with more cells than the header"


def extract(header: TableHead, layout: TableLayout, job: ReadJob) -> pl.DataFrame:
    """One row for each value, in the file's order. Only the columns that the layout has."""
    chunks, ragged = [], 0
    for cells in _chunks(header, layout):
        if header.has_names:
            spills = cell_text(len(header.names)).fill_null("") != ""
            kept = cells.filter(~spills)
            ragged, cells = ragged + cells.height - kept.height, kept
        chunks.append(_compact(cells, layout))
    rows = pl.concat(chunks) if chunks else pl.DataFrame()
    if ragged * len(layout.channels) > rows.height / 10 + 1:
        raise Unreadable(
            f"it has {ragged:,} {_RAGGED}. If its numbers or names hold the separator, "
            "export it again with quotes or with semicolons."
        )
    job.report.skip(ragged, _RAGGED)
    if rows.is_empty():
        raise Unrecognised("it has a header and no rows below it.")
    return rows


def _chunks(header: TableHead, layout: TableLayout) -> Iterator[pl.DataFrame]:
    """Titles between the rows give the date, site and direction of the blocks below them."""
    places = header.title_places
    titles = set(range(min(3, len(header.names)))) if places or not layout.date else set()
    beyond = [len(header.names)] if header.has_names else []
    chunks = header.grid.body(header.row + header.has_names, sorted(layout.used | titles) + beyond)
    starts = (cell(at).cast(pl.String) for at in sorted(titles) or [0])
    text = pl.concat_str(starts, separator=" ", ignore_nulls=True)
    is_title = ~text.str.contains(r"\d:\d\d|^[^:]* \d+$")
    for name, (pattern, place) in places.items():
        chunks = _carried(chunks, name, pl.when(is_title).then(text.str.extract(pattern)), place)
    if not layout.date:
        pattern, first_day = header.title_date or (f"({DATE})", "")
        is_other = text.str.extract(f"^(.*?){pattern}").str.contains(OTHER_DATE)
        date = pl.when(~is_other).then(text.str.extract(pattern))
        chunks = (c.filter(date.is_null()) for c in _carried(chunks, "day", date, first_day))
    elif layout.clock and 2 * len(header.columns[layout.date[0]].sample) < len(header.below):
        written = _joined(layout.date, "-").cast(pl.String).replace("", None)
        chunks = _carried(chunks, "day", written, None)
    first = layout.channels[0]
    needed = (*layout.date, *layout.clock, first.speed if first.value is None else first.value)
    for cells in chunks:
        blank = [
            cell_text(at).fill_null("") == ""
            for at in needed
            if at is not None and cells.schema[f"c{at}"] == pl.String
        ]
        filled = cells.filter(~pl.all_horizontal(blank)) if len(blank) > 1 else cells
        yield from filled.iter_slices(max(1, 1_000_000 // len(layout.channels)))


def _carried(
    chunks: Iterator[pl.DataFrame], name: str, text: pl.Expr, last: str | None
) -> Iterator[pl.DataFrame]:
    """What is written once holds for the rows below it."""
    for cells in chunks:
        cells = cells.with_columns(
            text.forward_fill().fill_null(pl.lit(last, pl.String)).alias(name)
        )
        last = cells[name][-1] if cells.height else last
        yield cells


def _joined(columns: tuple[int, ...], separator: str, whole: bool = False) -> pl.Expr:
    texts = [cell_text(at) for at in columns]
    if whole:
        texts = [text.str.strip_suffix(".0") for text in texts]
    return pl.concat_str(texts, separator=separator, ignore_nulls=True).cast(pl.Categorical)


def _compact(cells: pl.DataFrame, layout: TableLayout) -> pl.DataFrame:
    def stamp(*columns: int) -> pl.Expr:
        is_typed = isinstance(cells.schema[f"c{columns[0]}"], pl.Datetime)
        return cell(columns[0]) if is_typed else _joined(columns, "-", len(columns) > 1)

    titles = cells.select("^title_.*$").columns
    shared = {name: pl.col(name).cast(pl.Categorical) for name in titles}
    if "day" in cells:
        shared["date"] = pl.col("day").str.replace_all("_", "-").cast(pl.Categorical)
    elif layout.date:
        shared["date"] = stamp(*layout.date)
    if layout.end is not None:
        shared["end"] = stamp(layout.end)
    if layout.clock:
        shared["clock"] = _joined(layout.clock, ":", len(layout.clock) > 1)
    if layout.sensor:
        shared["sensor_id"] = _joined(layout.sensor, "-", layout.numbered)
    groups = {"qualifier": layout.qualifiers, "part": layout.parts, "label": layout.labels}
    for group, columns in groups.items():
        shared |= {f"{group}{n}": _joined((at,), "") for n, at in enumerate(columns)}
    shared |= {name: text.cast(pl.Categorical) for name, text in layout.derived.items()}
    for name, at in (("interval", layout.interval), ("hourly", layout.hourly)):
        if at is not None:
            shared[name] = cell(at)
    if flags := layout.errors | layout.doubts:
        reasons = (pl.when(flag).then(pl.lit(what)) for what, flag in flags.items())
        shared["flag"] = pl.coalesce(reasons).cast(pl.Categorical)
    rows = _long(cells, cells.select(**shared), layout)
    return rows.with_columns(
        part for name in NUMBERS if name in rows for part in numbers.split(rows[name])
    )


def _long(cells: pl.DataFrame, shared: pl.DataFrame, layout: TableLayout) -> pl.DataFrame:
    """The channels one below the other."""
    channels, height = layout.channels, cells.height
    columns = {}
    for name in ("value", "speed", "occupancy"):
        places = [getattr(channel, name) for channel in channels]
        if name == "value" or any(at is not None for at in places):
            nothing = pl.repeat(None, height, dtype=pl.String, eager=True)
            parts = [nothing if at is None else cells[f"c{at}"] for at in places]
            if len({part.dtype for part in parts}) > 1:
                parts = [part.cast(pl.String) for part in parts]
            columns[name] = pl.concat(parts, rechunk=True)
    place = pl.int_range(height * len(channels), eager=True)
    for name in ("sensor", "lane", "after_s", "date"):
        if any(labels := [getattr(channel, name) for channel in channels]):
            each = pl.Series(labels, dtype=pl.Int32 if name == "after_s" else pl.Categorical)
            columns[name if name == "date" else f"channel_{name}"] = each.gather(place // height)
    return (shared[place % height] if len(channels) > 1 else shared).with_columns(**columns)
