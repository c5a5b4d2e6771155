"""Write CSV whose text stays text when a spreadsheet opens it."""

from pathlib import Path
from typing import IO

import polars as pl

# A spreadsheet runs a cell that starts with one of these. Text that already has apostrophes
# before one gains another, so that `unguarded` undoes `guarded` exactly.
_FORMULA = r"'*[\s=+\-@＝＋－＠]"


def guarded(text: pl.Expr) -> pl.Expr:
    return pl.when(text.str.contains(f"^{_FORMULA}")).then("'" + text).otherwise(text)


def unguarded(text: pl.Expr) -> pl.Expr:
    return pl.when(text.str.contains(f"^'{_FORMULA}")).then(text.str.slice(1)).otherwise(text)


def _cell(text: pl.Expr) -> pl.Expr:
    """Also quoted at a semicolon or a tab, where some spreadsheets would start a new cell."""
    text = guarded(text)
    quoted = '"' + text.str.replace_all('"', '""', literal=True) + '"'
    return pl.when(text.str.contains(r'[",;\t\r\n]')).then(quoted).otherwise(text)


def write_csv(frame: pl.DataFrame, file: str | Path | IO[bytes], header: bool = True) -> None:
    """Times with a zone are written as RFC 3339 in UTC."""
    changed = []
    for name, kind in frame.schema.items():
        if kind in (pl.String, pl.Categorical, pl.Enum):
            changed.append(_cell(pl.col(name).cast(pl.String)).alias(name))
        elif isinstance(kind, pl.Datetime) and kind.time_zone:
            changed.append(pl.col(name).dt.convert_time_zone("UTC").dt.strftime("%FT%TZ"))
    cells = frame.with_columns(changed)
    if isinstance(file, str | Path):
        cells.write_csv(file, include_header=header, quote_style="never")
    else:  # through Python, so that a closed pipe raises BrokenPipeError
        file.write(cells.write_csv(include_header=header, quote_style="never").encode())
