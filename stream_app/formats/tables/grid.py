"""The cells of delimited text, a worksheet, Parquet or JSON records, behind one interface."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any

import polars as pl

from stream_app.formats.read_report import Unreadable, Unrecognised

HEAD_ROWS = 300
MAX_COLUMNS = 20_000
_MAX_ROWS_PER_BYTE = 50  # of Parquet; real readings need about a byte each
_MAX_LEVELS = 4  # of lists within lists
_HEAD_BYTES = 1 << 20
_CHUNK_BYTES = 4 << 20
_SINGLE_QUOTES = re.compile(r"""(^|[,;\t|] ?)'(\d+[-/.]\d+[-/.]\d[^'"]*'|[^'"]*'[,;\t|] ?')""")
_STAMP = re.compile(r"(\d[\d/.-]{7,9}[ T]\d\d?:[\d:.+ APMZ-]+)?\n")
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}

# Given the first row wanted and the columns wanted: frames whose columns are named by `cell`.
Body = Callable[[int, Sequence[int]], Iterator[pl.DataFrame]]


@dataclass
class CellGrid:
    """A table's cells: the first rows as text, and a way to read the rest in chunks."""

    kind: str
    head: list[list[str]]  # the first rows, trimmed
    body: Body
    decimal: str = ""  # the mark that its numbers have unless they show otherwise
    sheet: str = ""
    notes: list[str] = field(default_factory=list)  # text from a workbook's other sheets


def cell(column: int) -> pl.Expr:
    return pl.col(f"c{column}")


def cell_text(column: int) -> pl.Expr:
    return cell(column).cast(pl.String).str.strip_chars()


def delimited(data: bytes) -> list[CellGrid]:
    """The ways to split UTF-8 text, the likeliest first."""
    if b"\n" not in data[:_HEAD_BYTES] or re.search(rb"\r[^\r\n]", data[:4096]):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    lines = data[:_HEAD_BYTES].split(b"\n", 4 * HEAD_ROWS)
    if len(lines) > 4 * HEAD_ROWS or len(data) > _HEAD_BYTES:
        lines.pop()
    if not lines:
        raise Unrecognised("its first line is over the limit of 1 MB.")
    texts = [line.decode().replace("\r", "") + "\n" for line in lines]
    scored = []
    # One cell between apostrophes may be an id that has them. A date or a second cell is not.
    quote = (
        "'" if 2 * sum(bool(_SINGLE_QUOTES.search(t)) for t in texts) >= len(texts) - 2 > 0 else '"'
    )
    for separator, name in _SEPARATORS.items():
        reader = csv.reader(texts, delimiter=separator, quotechar=quote, skipinitialspace=True)
        head, starts = [], [0]
        try:
            for row in islice(reader, HEAD_ROWS):
                head.append([text.strip() for text in row])
                starts.append(sum(map(len, lines[: reader.line_num])) + reader.line_num)
        except csv.Error:
            continue
        # A list of the times at which vehicles passed has one column.
        is_list = separator == "\t" and len(head) > 2 and all(map(_STAMP.fullmatch, texts[1:]))
        if widths := Counter(len(row) for row in head if len(row) > 1 or is_list):
            body = partial(_delimited_body, data, separator, quote, starts)
            grid = CellGrid(f"text with {name}", head, body, "point" if separator == "," else "")
            scored.append((max(widths.values()), grid))
    widths = Counter(len(line.split()) for line in lines if line.strip())
    if not scored and b"\t" not in data and len(widths) == 1 and min(widths) > 1:
        tabbed = b"\n".join(b"\t".join(line.split()) for line in data.splitlines())
        return [replace(grid, kind="text with spaces") for grid in delimited(tabbed)]
    if not scored:
        raise Unrecognised("it has no columns set apart by commas, semicolons, tabs or bars.")
    return [grid for _, grid in sorted(scored, key=lambda pair: -pair[0])]


def _delimited_body(
    data: bytes,
    separator: str,
    quote: str,
    starts: list[int],
    first_row: int,
    columns: Sequence[int],
) -> Iterator[pl.DataFrame]:
    names = [f"c{column}" for column in range(max(columns) + 1)]
    wanted = [names[column] for column in columns]
    at = starts[first_row]
    while at < len(data):
        end = _chunk_end(data, at, quote.encode())
        chunk, at = data[at:end], end
        if _is_mostly_absent(chunk, columns):
            chunk = re.sub(rb"\n[\r\n]+", b"\n", chunk)
            if _is_mostly_absent(chunk, columns):
                raise Unreadable("most of its rows have far fewer cells than its header.")
        frame = _quickly(chunk, separator, quote, names, wanted)
        yield _carefully(chunk, separator, quote, columns) if frame is None else frame


def _is_mostly_absent(chunk: bytes, columns: Sequence[int]) -> bool:
    """Each line costs memory for every column, however short the line is."""
    return chunk.count(b"\n") * len(columns) > 2 * _CHUNK_BYTES + len(chunk)


def _chunk_end(data: bytes, start: int, quote: bytes) -> int:
    """The end of a line that is not inside quotes, if there is one near."""
    first = end = data.find(b"\n", start + _CHUNK_BYTES) + 1 or len(data)
    quotes = data.count(quote, start, end)
    while quotes % 2 and end < min(len(data), first + _HEAD_BYTES):
        start, end = end, data.find(b"\n", end) + 1 or len(data)
        quotes += data.count(quote, start, end)
    return end


def _quickly(
    chunk: bytes, separator: str, quote: str, names: list[str], wanted: list[str]
) -> pl.DataFrame | None:
    """None for text with stray or spaced quotes, at which polars would join or split rows."""
    if f"{separator} {quote}".encode() in chunk:
        return None
    ending = b"" if chunk.endswith(b"\n") else b"\n"
    try:
        frame = pl.read_csv(
            b"".join((separator.join(names).encode(), b"\n", chunk, ending)),
            separator=separator,
            quote_char=quote,
            columns=wanted,
            infer_schema=False,
            truncate_ragged_lines=True,
        )
    except pl.exceptions.PolarsError:
        return None
    return frame if frame.height == chunk.count(b"\n") + len(ending) else None


def _carefully(chunk: bytes, separator: str, quote: str, columns: Sequence[int]) -> pl.DataFrame:
    text = io.StringIO(chunk.decode(), newline="")
    reader = csv.reader(
        text, delimiter=separator, quotechar=quote, skipinitialspace=True, strict=True
    )
    rows, done = [], 0
    try:
        for row in reader:
            rows.append([row[at] or None if at < len(row) else None for at in columns])
            done = text.tell()
    except csv.Error:
        line = text.getvalue()[done : done + 60].partition("\n")[0]
        raise Unreadable(f"a quotation mark is out of place in the row {line!r}.") from None
    return pl.DataFrame(rows, {f"c{at}": pl.String for at in columns}, orient="row")


def framed(kind: str, frame: pl.DataFrame, named: bool = True) -> CellGrid:
    """`named`: the frame's column names are the grid's first row."""
    names = [frame.columns] if named else []
    frame = frame.rename({name: f"c{at}" for at, name in enumerate(frame.columns)})
    rows = frame.head(HEAD_ROWS).cast(pl.String).rows()
    head = [[(text or "").strip() for text in row] for row in (*names, *rows)]

    def body(first_row: int, columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        cells = [cell(at) if at < frame.width else pl.lit(None, pl.String) for at in columns]
        for part in frame.slice(max(first_row - len(names), 0)).iter_slices(500_000):
            yield part.select(c.alias(f"c{at}") for at, c in zip(columns, cells, strict=True))

    return CellGrid(kind, head, body, "point")


def parquet(data: bytes) -> CellGrid:
    try:
        table = pl.scan_parquet(data)
        rows = table.select(pl.len()).collect().item()
        if rows > max(1_000_000, _MAX_ROWS_PER_BYTE * len(data)):
            raise Unreadable(f"it has over {_MAX_ROWS_PER_BYTE} rows a byte, which is the limit.")
        plain = [
            pl.col(name).cast(pl.String) if kind in (pl.Categorical, pl.Time) else pl.col(name)
            for name, kind in table.collect_schema().items()
            if not kind.is_nested() and kind not in (pl.Binary, pl.Duration)
        ]
        return framed("Parquet", table.select(plain).collect())
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        reason = str(error).partition("\n")[0]
        raise Unreadable(f"the Parquet file is damaged ({reason}). Fetch it again.") from None


def records(document: Any, kind: str) -> Iterator[CellGrid]:
    """The longest list of objects in JSON or XML, then the lists within those, level by level.

    A nested field's column has its dotted path, and a record has the fields of those around it.
    """
    if isinstance(document, dict) and (inner := _longest_list(document)):
        around = {name: value for name, value in document.items() if isinstance(value, str)}
        level = [around | record for record in inner]
    else:
        level = [
            item
            for item in (document if isinstance(document, list) else [document])
            if isinstance(item, dict)
        ]
    for _ in range(_MAX_LEVELS):
        found = [_flat(record) for record in level]
        names = list(dict.fromkeys(name for record in found for name in record))
        if 0 < len(names) <= 1000:
            columns = {name: [record.get(name) for record in found] for name in names}
            yield framed(f"{kind} records", pl.DataFrame(columns, dict.fromkeys(names, pl.String)))
        pairs = zip(found, level, strict=True) if len(names) <= 1000 else ()
        level = [flat | item for flat, record in pairs for item in _longest_list(record)]


def _longest_list(node: Any, depth: int = 0) -> list[dict[str, Any]]:
    if isinstance(node, list):
        return [item for item in node if isinstance(item, dict)]
    inner = node.values() if isinstance(node, dict) and depth < _MAX_LEVELS else ()
    return max((_longest_list(value, depth + 1) for value in inner), key=len, default=[])


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{name}.") if prefix.count(".") < 3 else {}
        elif value is not None and not isinstance(value, list):
            flat[prefix + name] = str(value)
    return flat
