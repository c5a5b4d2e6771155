"""Keep a board on the screen, or write its events as lines where there is none."""

import os
import sys
import threading
import time
import webbrowser
from collections.abc import Iterator

import click
from rich.console import Console
from rich.live import Live

from stream_app.terminal.board import Board, Event

_REDRAW_S = 0.25


def show(batches: Iterator[list[Event]], board: Board, url: str | None) -> None:
    console = Console()
    if not console.is_terminal or console.is_dumb_terminal:
        for events in batches:
            if lines := list(filter(None, map(board.line, events))):
                click.echo("\n".join(lines))
        return
    if url:
        _open_browser(url)
    with Live(board, console=console, auto_refresh=False, screen=True) as live:
        drawn_s, changed = 0.0, True
        for events in batches:
            changed = changed or bool(events)
            if time.monotonic() - drawn_s > (_REDRAW_S if changed else 1):
                live.refresh()
                drawn_s, changed = time.monotonic(), False


def _open_browser(url: str) -> None:
    """Only on a desktop: elsewhere Python would start a text browser over our own screen."""
    desktop = sys.platform in ("darwin", "win32")
    if desktop or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"}:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
