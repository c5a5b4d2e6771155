"""What a user's agent does with one event, or a timer in one run, counts whole or not at all."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from stream_app.errors import UserError
from stream_app.faust_app import context, values
from stream_app.runtime.outbox import Outgoing
from stream_app.state.key_values import KeyValues

MAX_RECORD_BYTES = 900_000
_ABSENT: Any = object()
_on_this_thread = threading.local()


class Cell:
    """Owns one key of a table for the length of a unit, so that a change in place is noticed."""

    def __init__(self, shard: KeyValues | None, key: bytes) -> None:
        self._shard, self._key = shard, key
        self._stored = shard.stored.get(key) if shard else None
        self.value = _ABSENT if self._stored is None else values.decode(self._stored)
        self._untouched: bytes | None = None  # while the value is a default: as it was made

    @property
    def exists(self) -> bool:
        return self._encoded() is not None if self._untouched else self.value is not _ABSENT

    def default(self, make: Callable[[], Any]) -> Any:
        if self.value is _ABSENT:
            self.value = make()
            self._untouched = values.encode(self.value)
        return self.value

    def set(self, value: Any) -> None:
        self.value, self._untouched = value, None
        self.change()  # so that an error points at the user's line

    def delete(self) -> None:
        self.value, self._untouched = _ABSENT, None

    def change(self) -> tuple[KeyValues, bytes, bytes | None] | None:
        if (encoded := self._encoded()) == self._stored:
            return None
        if self._shard is None:
            raise UserError(
                f"A timer cannot add the key {self._key.decode()}, which belongs to another "
                "worker. Send it to a topic, and let an agent write it."
            )
        check_size(len(self._key) + len(encoded or b""), f"The value of {self._key.decode():.80}")
        return self._shard, self._key, encoded

    def _encoded(self) -> bytes | None:
        encoded = None if self.value is _ABSENT else values.encode(self.value)
        return None if encoded == self._untouched else encoded


@dataclass
class UnitOfWork:
    """Owns the sends and table writes until the user's code has ended without an error."""

    partition: int | None  # the task of the event, or None in a timer
    messages: list[Outgoing] = field(default_factory=list)
    cells: dict[str, dict[bytes, Cell]] = field(default_factory=dict)  # by table and key


@contextmanager
def opened(partition: int | None, output: list[Outgoing]) -> Iterator[None]:
    unit = _on_this_thread.unit = UnitOfWork(partition)
    try:
        yield
    finally:
        _on_this_thread.unit = None
    changes = [cell.change() for cells in unit.cells.values() for cell in cells.values()]
    for shard, key, value in filter(None, changes):
        shard.put(key, value)
    output += unit.messages


def is_open() -> bool:
    return getattr(_on_this_thread, "unit", None) is not None


def current() -> UnitOfWork:
    if not is_open():
        raise context.outside_an_event()
    unit: UnitOfWork = _on_this_thread.unit
    return unit


def check_size(size: int, what: str) -> None:
    if size > MAX_RECORD_BYTES:
        raise UserError(f"{what} has {size:,} bytes, over the limit of {MAX_RECORD_BYTES:,}.")
