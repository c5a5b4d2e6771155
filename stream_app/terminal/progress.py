"""Progress on standard error: a bar on a terminal, a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

_LINE_EVERY_S = 10


@contextmanager
def progress(title: str, total: float, unit: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the amount done since it was last called."""
    if sys.stderr.isatty():
        amount = TextColumn("{task.completed:,.0f} of {task.total:,.0f} " + unit)
        columns = TextColumn(title, markup=False), BarColumn(), amount, TimeRemainingColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(title, total=total)
            yield lambda more: bar.advance(task, more)
        return

    done, next_line_s = 0.0, 0.0

    def advance(more: float) -> None:
        nonlocal done, next_line_s
        done += more
        if total and time.monotonic() >= next_line_s:
            next_line_s = time.monotonic() + _LINE_EVERY_S
            print(f"{title}: {done:,.0f} of {total:,.0f} {unit}", file=sys.stderr, flush=True)

    advance(0)
    yield advance
