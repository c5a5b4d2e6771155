"""Write CSV whose text stays text when a spreadsheet opens it."""

from pathlib import Path
from typing import IO

import polars as pl

# A spreadsheet runs a cell that starts with one of these. Text that already has apostrophes
# before one gains another, so that `unguarded` undoes `guarded` exactly.
_FORMULA = r"'*[\s=+\-@＝＋－＠]"
_SEPARATOR = r'[",;\t\r\n]'


def guarded(text: pl.Expr) -> pl.Expr:
    return pl.when(text.str.contains(f"^{_FORMULA}")).then("'" + text).otherwise(text)


def unguarded(text: pl.Expr) -> pl.Expr:
    return pl.when(text.str.contains(f"^'{_FORMULA}")).then(text.str.slice(1)).otherwise(text)


def _cell(text: pl.Expr) -> pl.Expr:
    """Also quoted at a semicolon or a tab, where some spreadsheets would start a new cell."""
    text = guarded(text)
    quoted = '"' + text.str.replace_all('"', '""', literal=True) + '"'
    return pl.when(text.str.contains(_SEPARATOR)).then(quoted).otherwise(text)


def write_csv(frame: pl.DataFrame, file: str | Path | IO[bytes], header: bool = True) -> None:
    """Times with a zone are written as RFC 3339 in UTC."""
    changed = []
    for column in frame:
        # Ids and times repeat, so each is looked at once.
        if column.dtype in (pl.String, pl.Categorical, pl.Enum):
            texts = column.cast(pl.String)
            if texts.unique().str.contains(f"^{_FORMULA}|{_SEPARATOR}").any():
                changed.append(_cell(pl.lit(texts)).alias(column.name))
        elif isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone:
            times = column.rle().struct["value"].alias(column.name)
            texts = times.dt.convert_time_zone("UTC").dt.strftime("%FT%TZ")
            changed.append(pl.lit(texts.gather(column.rle_id())))
    cells = frame.with_columns(changed)
    if isinstance(file, str | Path):
        cells.write_csv(file, include_header=header, quote_style="never")
    else:  # through Python, so that a closed pipe raises BrokenPipeError
        file.write(cells.write_csv(include_header=header, quote_style="never").encode())
