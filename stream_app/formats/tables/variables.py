"""Step 1, continued: a table with one row a variable becomes one with a column for each.

In `site,time,variable,value`, a row holds a flow, a speed or an occupancy, as `variable` says.
"""

from dataclasses import replace

import polars as pl
from msgspec import structs

from stream_app.formats.options import FileOptions
from stream_app.formats.tables import roles
from stream_app.formats.tables.columns import Column
from stream_app.formats.tables.grid import cell, cell_text, framed
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import TableLayout
from stream_app.formats.tables.names import VARIABLE_KEYS, is_measure, key, mixes_measures

_MAX_VARIABLES = 500
_VALUE_KEYS = ("value", "val", "reading", "wert", "messwert", "valeur", "waarde", "valor")
_UNIT_KEYS = ("unit", "units", "uom", "einheit", "unite", "eenheid", "unidad")


def as_columns(header: TableHead, options: FileOptions) -> tuple[TableHead, FileOptions]:
    """Any other table is returned as it is. --value-field may name the column of all values."""
    naming = sorted(filter(_may_name_variables, header.columns), key=lambda c: c.key in _UNIT_KEYS)
    if not naming or any(c.holds_numbers for c in header.with_role("count", "flow", "speed")):
        return header, options
    found = roles.of_rows(header, options, None)
    spare = [column for column in header.besides(found.used) if column.holds_numbers]
    given = [column for column in spare if column.key == key(options.value_field) != ""]
    values = given or [c for c in spare if c.key in _VALUE_KEYS] or [c for c in spare if not c.role]
    if len(values) != 1:
        return header, options
    # One column more than the header has, so that rows with too many cells are still noticed.
    cells = pl.concat(header.grid.body(header.row + header.has_names, range(len(header.names) + 1)))
    for column in naming:
        names = cells.select(cell_text(column.at).drop_nulls().unique()).to_series().to_list()
        if _are_variables(names, doubted=bool(given) or column.at in found.used):
            wide = _spread(cells, header, found, column, values[0])
            return wide, structs.replace(options, value_field="") if given else options
    return header, options


def _may_name_variables(column: Column) -> bool:
    """A table may be sorted by variable, so that its first rows show only one that is unknown."""
    is_named = column.key in VARIABLE_KEYS or any(map(is_measure, set(column.sample)))
    return is_named and not column.holds_numbers


def _are_variables(names: list[str], doubted: bool) -> bool:
    """They are `doubted` where a name or a flag says otherwise: a site may be called Speed St."""
    if len(names) > _MAX_VARIABLES:
        return False
    exact = [name for name in names if is_measure(name, exactly=True)]
    if doubted:
        return mixes_measures(names) and (len(exact) > 1 or all(map(is_measure, names)))
    return mixes_measures(names) or any(len(name) > 1 for name in exact)


def _spread(
    cells: pl.DataFrame, header: TableHead, found: TableLayout, variable: Column, value: Column
) -> TableHead:
    units = [c for c in header.columns if c.key in _UNIT_KEYS and c is not variable][:1]
    kept = [c for c in header.columns if c not in (variable, value, *units)]
    in_brackets = ("(" + cell_text(unit.at).replace("", None) + ")" for unit in units)
    name = pl.concat_str(cell_text(variable.at), *in_brackets, separator=" ", ignore_nulls=True)
    # A date may be written only once a day.
    keys = [cell(at).forward_fill() for at in found.date]
    keys += [cell(at) for at in found.used - {variable.at, *found.date}]
    cells = cells.with_columns(name=name, row=pl.struct(keys or [pl.lit(0)]))
    spellings = _first_spellings(cells["name"])
    cells = cells.with_columns(pl.col("name").replace(spellings))
    names = list(dict.fromkeys(spellings.values()))
    # Rows that are alike, as in the hour that the clocks repeat, stay apart and in their order.
    cells = cells.with_columns(turn=pl.int_range(pl.len()).over("row", "name"))
    wide = cells.group_by("row", "turn", maintain_order=True).agg(
        *(cell(column.at).first() for column in kept),
        *(
            cell(value.at).filter(pl.col("name") == name).first().alias(f"value{n}")
            for n, name in enumerate(names)
        ),
        cell(len(header.names)).drop_nulls().first(),
    )
    below = framed("", wide.drop("row", "turn"), named=False)
    top = [*header.above, [*(column.name for column in kept), *names]]
    grid = replace(
        header.grid,
        kind=f"{header.grid.kind}, one row a variable",
        head=top + [row[:-1] for row in below.head],
        body=lambda first_row, columns: below.body(first_row - len(top), columns),
    )
    return TableHead(grid, header.row)


def _first_spellings(names: pl.Series) -> dict[str, str]:
    """FLOW and flow are one variable."""
    first: dict[str, str] = {}
    distinct = filter(None, names.unique(maintain_order=True))
    return {name: first.setdefault(key(name), name) for name in distinct}
