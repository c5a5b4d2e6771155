"""Take a table's cells out as its layout says, a chunk at a time, into compact columns."""

from collections.abc import Iterator

import polars as pl

from stream_app.formats.read_report import Unreadable, Unrecognised
from stream_app.formats.rows import ReadJob
from stream_app.formats.tables import numbers
from stream_app.formats.tables.grid import cell
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import TableLayout

NUMBERS = ("value", "speed", "occupancy", "hourly", "interval")
_RAGGED = "rows with more cells than the header"


def extract(header: TableHead, layout: TableLayout, job: ReadJob) -> pl.DataFrame:
    """One row for each value, in the file's order. Only the columns that the layout has."""
    chunks, ragged = [], 0
    for cells in _chunks(header, layout):
        if layout.has_header:
            spills = _text(len(header.names)).str.strip_chars().fill_null("") != ""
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
    flags = [*layout.errors.values(), *layout.doubts.values()]
    used = {
        *(at for c in layout.channels for at in (c.value, c.speed, c.occupancy)),
        *(*layout.date, *layout.clock, *layout.sensor, *layout.qualifiers, *layout.parts),
        *(layout.end, layout.interval, layout.hourly),
        *(int(name[1:]) for flag in flags for name in flag.meta.root_names()),
    }
    columns = sorted(at for at in used if at is not None)
    beyond = [len(header.names)] if layout.has_header else []
    for cells in header.grid.body(header.row + layout.has_header, columns + beyond):
        blank = [
            _text(at).str.strip_chars().fill_null("") == ""
            for at in (*layout.date, layout.channels[0].value)
            if cells.schema[f"c{at}"] == pl.String
        ]
        filled = cells.filter(~pl.all_horizontal(blank)) if len(blank) > 1 else cells
        yield from filled.iter_slices(max(1, 1_000_000 // len(layout.channels)))


def _text(column: int) -> pl.Expr:
    return cell(column).cast(pl.String)


def _joined(columns: tuple[int, ...], separator: str, whole: bool = False) -> pl.Expr:
    texts = [_text(at).str.strip_chars() for at in columns]
    if whole:
        texts = [text.str.strip_suffix(".0") for text in texts]
    return pl.concat_str(texts, separator=separator, ignore_nulls=True).cast(pl.Categorical)


def _compact(cells: pl.DataFrame, layout: TableLayout) -> pl.DataFrame:
    shared = {}
    for name, columns in (("date", layout.date), ("end", (layout.end,))):
        if columns[0] is not None:
            is_typed = isinstance(cells.schema[f"c{columns[0]}"], pl.Datetime)
            given = tuple(at for at in columns if at is not None)
            shared[name] = cell(given[0]) if is_typed else _joined(given, "-", len(given) > 1)
    if layout.clock:
        shared["clock"] = _joined(layout.clock, ":", len(layout.clock) > 1)
    if layout.sensor:
        shared["sensor_id"] = _joined(layout.sensor, "-", layout.numbered)
    for group, columns in (("qualifier", layout.qualifiers), ("part", layout.parts)):
        shared |= {f"{group}{n}": _joined((at,), "") for n, at in enumerate(columns)}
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
        if any(at is not None for at in places):
            nothing = pl.repeat(None, height, dtype=pl.String, eager=True)
            parts = [nothing if at is None else cells[f"c{at}"] for at in places]
            if len({part.dtype for part in parts}) > 1:
                parts = [part.cast(pl.String) for part in parts]
            columns[name] = pl.concat(parts, rechunk=True)
    place = pl.int_range(height * len(channels), eager=True)
    for name, kind in (("sensor", pl.Categorical), ("lane", pl.Categorical), ("after_s", pl.Int32)):
        labels = [getattr(channel, name) for channel in channels]
        if any(labels):
            columns[f"channel_{name}"] = pl.Series(labels, dtype=kind).gather(place // height)
    return (shared[place % height] if len(channels) > 1 else shared).with_columns(**columns)
