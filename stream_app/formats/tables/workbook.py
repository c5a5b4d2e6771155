"""The sheets of an Excel workbook."""

import re

import fastexcel

from stream_app.formats.read_report import Unreadable, listed, quoted
from stream_app.formats.sources import ExpansionLimit, members
from stream_app.formats.tables.grid import CellGrid, framed
from stream_app.formats.xml_records import refuse_entities

MAX_CELLS = 20_000_000
_ADDRESS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{0,9})(\d{1,12})["']""")


def sheets(data: bytes, chosen: str) -> list[CellGrid]:
    if data.startswith(b"PK"):
        _check_size(data)
    try:
        book = fastexcel.read_excel(data)
        if chosen and chosen not in book.sheet_names:
            raise Unreadable(f"it has no sheet {quoted(chosen)}, only {listed(book.sheet_names)}.")
        grids = []
        for name in book.sheet_names:
            cells = book.load_sheet(name, header_row=None, dtypes="string").to_polars()
            grids.append(framed("workbook", cells, named=False))
            grids[-1].sheet = name
    except fastexcel.FastExcelError as error:
        reason = str(error).partition("\n")[0]
        raise Unreadable(f"the workbook cannot be opened ({reason}). Save it as CSV.") from None
    notes = [text for grid in grids for row in grid.head[:40] for text in row if text]
    for grid in grids:
        grid.notes = notes
    return [grid for grid in grids if grid.head and chosen in ("", grid.sheet)]


def _check_size(data: bytes) -> None:
    """The reader fills the rectangle around a sheet's cells, however few those are."""
    cells = 0
    for _, part in members(data, ExpansionLimit(), len(data)):
        if b"sheetData" not in part and b"sharedStrings" not in part and b"<sst" not in part:
            continue
        refuse_entities(part)
        height, columns = 0, {b"A"}
        for address in _ADDRESS.finditer(part):
            height = max(height, int(address[2]))
            columns.add(address[1])
        cells += height * max(map(_column_number, columns))
        if cells > MAX_CELLS:
            raise Unreadable(f"its sheets span over {MAX_CELLS:,} cells. Save the data as CSV.")


def _column_number(letters: bytes) -> int:
    return sum((code - 64) * 26**at for at, code in enumerate(reversed(letters.upper())))
