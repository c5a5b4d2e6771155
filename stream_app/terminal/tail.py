"""Print a topic's events as they come: a table, or JSON Lines."""

import json
import select
import shutil
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from fnmatch import fnmatchcase

import click
import msgspec
from confluent_kafka import Message
from rich.cells import cell_len

from stream_app.errors import UserError
from stream_app.kafka.client import connect
from stream_app.kafka.reader import Reader
from stream_app.kafka.topics import Topics
from stream_app.settings import Settings
from stream_app.terminal.columns import LAYOUTS, printable

_COLOURS = {"fault": "red", "open": "red", "warming": "yellow", "fallback": "yellow"}
_MAX_PADDING = 40  # one long id must not push every later row off the screen


def _say(note: str) -> None:
    click.echo(note, err=True)


def messages(
    settings: Settings, name: str, ids: Sequence[str], last: int | None, follow: bool
) -> Iterator[list[Message]]:
    """The `last` events of a topic (all, if None) for `ids` (all, if empty), then new ones."""

    def keep(message: Message) -> bool:
        if not ids:
            return True
        key = (message.key() or b"").decode(errors="replace")
        return any(key == each or fnmatchcase(key, each) for each in ids)

    connect(settings)
    topic = getattr(Topics(settings.prefix), name)
    with closing(Reader(settings, topic, say=_say)) as reader:
        if not (spans := reader.spans()):
            named = settings.sasl_username or settings.tls_cert
            unseen = ", or this user may not see it" if named else ""
            missing = f"There is no topic {topic}{unseen}. Start `roadcast run`, or check --prefix."
            if not follow:
                raise UserError(missing)
            _say(f"{missing} Waiting for it.")
            last = None  # all that it will hold is new
            while not (spans := reader.spans()):
                time.sleep(0.5)
        if last is None:
            yield from (list(filter(keep, batch)) for batch in reader.read(spans))
        elif last:
            yield (found := reader.last(spans, last, keep))
            if not found:
                _say(f"No recent events in {topic}{' for these ids' * bool(ids)}.")
        if follow:
            reader.follow({tp: span.stop for tp, span in spans.items()})
            while True:
                yield list(filter(keep, reader.poll(0.1)))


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
    layout, table = LAYOUTS[name], Table()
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
    _say(f"Skipped {where}: it is not an event of this topic.")


class Table:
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
