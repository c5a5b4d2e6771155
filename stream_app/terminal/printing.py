"""Print events as they come: a table, or JSON Lines."""

import json
import select
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence

import click
import msgspec
from confluent_kafka import Message
from rich.cells import cell_len

from stream_app.settings import Settings
from stream_app.terminal.columns import LAYOUTS, printable

_COLOURS = {"fault": "red", "open": "red", "congested": "red"}
_COLOURS |= dict.fromkeys(("warming", "fallback", "filled", "unknown"), "yellow")
_MAX_PADDING = 40  # one long id must not push every later row off the screen


def say(note: str) -> None:
    """On standard error, which a pipe of events does not get."""
    click.echo(note, err=True)


def print_json(batches: Iterable[list[Message]]) -> None:
    terminal = sys.stdout.isatty()
    for batch in batches:
        for message in batch:
            try:
                line = msgspec.json.format(message.value() or b"", indent=-1)
                if terminal:  # JSON may hold 8-bit controls as they are
                    line = json.dumps(json.loads(line)).encode()
            except (ValueError, RecursionError):
                _skip(message)
            else:
                sys.stdout.buffer.write(line + b"\n")
        sys.stdout.buffer.flush()
        if _reader_has_left():
            return


def _reader_has_left() -> bool:
    """Without this, `| head` would hang until the next event."""
    if not hasattr(select, "poll"):
        return False
    watch = select.poll()
    watch.register(sys.stdout, select.POLLERR | select.POLLHUP)
    return bool(watch.poll(0))


def print_table(batches: Iterable[list[Message]], name: str, settings: Settings) -> None:
    layout, table = LAYOUTS[name], RollingTable()
    decoder: msgspec.json.Decoder[object] = msgspec.json.Decoder(layout.event)
    zone = "each sensor's zone" if settings.rules else settings.timezone
    legend = layout.legend + ("." if name == "rejected" else f". Times in {zone}.")
    for batch in batches:
        rows = []
        for message in batch:
            try:
                rows.append(layout.cells(decoder.decode(message.value() or b""), settings))
            except (ValueError, LookupError, ArithmeticError, RecursionError):
                _skip(message)
        if rows:
            if legend:
                click.secho(legend, dim=True)
                legend = ""
            click.echo("\n".join(table.lines(rows)))


def _skip(message: Message) -> None:
    where = f"{message.topic()}[{message.partition()}]@{message.offset()}"
    say(f"Skipped {where}: it is not an event of this topic.")


class RollingTable:
    """A table without an end. Its headings come again when they change or have scrolled away."""

    def __init__(self) -> None:
        self._widths: dict[int, int] = {}
        self._headings = ""
        self._room = 0

    def lines(self, rows: Sequence[Sequence[tuple[str, str]]]) -> Iterator[str]:
        rows = [[(heading, printable(text)) for heading, text in row] for row in rows]
        for row in rows:
            for column, (heading, text) in enumerate(row):
                width = min(max(len(heading.lstrip(">")), cell_len(text)), _MAX_PADDING)
                self._widths[column] = max(self._widths.get(column, 0), width)
        for row in rows:
            headings = self._line([(heading, heading.lstrip(">")) for heading, _ in row])
            if headings != self._headings or not self._room:
                self._headings, self._room = headings, max(shutil.get_terminal_size().lines - 2, 8)
                yield click.style(headings, bold=True)
            self._room -= 1
            yield self._line(row)

    def _line(self, row: Sequence[tuple[str, str]]) -> str:
        cells = []
        for column, (heading, text) in enumerate(row):
            padding = " " * (self._widths[column] - cell_len(text))
            if heading in ("state", "mode") and text in _COLOURS:
                text = click.style(text, fg=_COLOURS[text])
            cells.append(padding + text if heading.startswith(">") else text + padding)
        return "  ".join(cells).rstrip()
