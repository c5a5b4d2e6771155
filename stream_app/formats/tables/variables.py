"""Step 1, continued: a table with one row a variable becomes one with a column for each.

In `site,time,variable,value`, a row holds a flow, a speed or an occupancy, as `variable` says.
"""

from collections.abc import Collection
from dataclasses import replace

import polars as pl

from stream_app.formats.options import FileOptions
from stream_app.formats.tables import roles
from stream_app.formats.tables.columns import Column
from stream_app.formats.tables.grid import cell, cell_text, framed
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import TableLayout
from stream_app.formats.tables.names import is_measure, mixes_measures

_MAX_VARIABLES = 500
# A table may be sorted by its variable, so that the first rows show only one that we do not know.
_VARIABLE_KEYS = ("variable", "measure", "measurement", "metric", "parameter", "quantity")
_UNIT_KEYS = ("unit", "units", "uom", "einheit", "unite", "eenheid", "unidad")


def as_columns(header: TableHead, options: FileOptions) -> TableHead:
    """Any other table is returned as it is."""
    naming = sorted(filter(_may_name_variables, header.columns), key=lambda c: c.key in _UNIT_KEYS)
    if not naming or any(c.holds_numbers for c in header.with_role("count", "flow", "speed")):
        return header
    found = roles.of_rows(header, options, None)
    spare = [c for c in header.columns if c.holds_numbers and c.at not in found.used]
    values = [c for c in spare if c.key == "value"] or [c for c in spare if not c.role]
    if len(values) != 1:
        return header
    # One column more than the header has, so that rows with too many cells are still noticed.
    cells = pl.concat(header.grid.body(header.row + header.has_names, range(len(header.names) + 1)))
    for column in naming:
        names = cells.select(cell_text(column.at).drop_nulls().unique()).to_series().to_list()
        is_given = column.at in found.used or options.value_field
        is_variable = mixes_measures(names) or (not is_given and _has_measure(names))
        if is_variable and len(names) <= _MAX_VARIABLES:
            return _spread(cells, header, found, column, values[0])
    return header


def _may_name_variables(column: Column) -> bool:
    names = set(column.sample)
    return not column.holds_numbers and (
        column.key in _VARIABLE_KEYS or any(map(is_measure, names))
    )


def _has_measure(names: Collection[str]) -> bool:
    """A single letter may as well name a sensor."""
    return any(len(name) > 1 and is_measure(name, exactly=True) for name in names)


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
    row = pl.struct(keys or [pl.lit(0)])
    # Rows that are alike, as in the hour that the clocks repeat, stay apart and in their order.
    cells = cells.with_columns(name=name, row=row).with_columns(
        turn=pl.int_range(pl.len()).over("row", "name")
    )
    names = [name for name in cells["name"].unique(maintain_order=True) if name]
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
