"""A backtest's tables on the terminal."""

from typing import IO

from rich import box
from rich.console import Console
from rich.table import Column, Table

from stream_app.backtest import summary
from stream_app.backtest.roads import summary as road_summary
from stream_app.backtest.trial import Result


def print_tables(
    results: list[Result], road_grids: list[summary.Grid], file: IO[str] | None = None
) -> None:
    out = Console(file=file, markup=False, emoji=False, highlight=False, force_jupyter=False)
    out.width = max(out.width, 100)  # rather wrap a line than cut a figure short
    grids = [summary.by_lead(results[0].model, tally) for tally in results[0].tallies]
    for grid in grids + [summary.ranking(results)] * (len(results) > 1) + road_grids:
        first, *figures = grid.columns
        columns = [Column(first), *(Column(name, justify="right") for name in figures)]
        table = Table(*columns, box=box.SIMPLE_HEAD, padding=0, show_edge=False)
        for row in grid.rows:
            table.add_row(*row)
        out.print(f"\n{grid.title}", style="bold")
        out.print(table)
    out.print(
        "\nPersistence repeats the last reading. Skill is how much lower the MAE is than with that."
    )
    if road_grids:
        out.print(road_summary.KEY)
