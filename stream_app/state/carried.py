"""Small changes of the other tables, which travel in the first table's changelog for a while.

Each partition that a transaction writes costs it about a millisecond, whatever the size. So such
changes are one record beside the first table's, and go to their own changelog in bulk.
"""

from collections.abc import Iterator

import msgspec

from stream_app.state import records
from stream_app.state.records import Record, pack

Changes = dict[str, list[Record]]  # by table
_MAX_RECORD_BYTES = 16 << 10
_MAX_BYTES = 256 << 10
_decode = msgspec.msgpack.Decoder(Changes).decode


class Carried:
    """Owns the changes that one partition of the first changelog holds for other tables."""

    def __init__(self, partition: int = 0) -> None:
        # Partitions differ, or one transaction would write all their changelogs.
        self._most = 100 + 7 * (partition % 16)
        self._held: dict[int, Changes] = {}
        self._bytes = 0

    def restore(self, key: bytes, value: bytes | None) -> None:
        """Raises ValueError for a damaged record."""
        number = int(key.removeprefix(records.CARRIED))
        self._held.pop(number, None)
        if value is not None:
            self._held[number] = _decode(value)

    def changes(self) -> Iterator[tuple[str, list[Record]]]:
        """Oldest first. They are newer than all in the tables' own changelogs."""
        for number in sorted(self._held):
            yield from self._held[number].items()

    def add(self, changes: Changes) -> tuple[list[Record], Changes]:
        """The records to write to the first changelog, and those to write to the others."""
        if not changes:
            return [], {}
        value, number = pack(changes), max(self._held, default=-1) + 1
        self._bytes += len(value)
        if len(value) <= _MAX_RECORD_BYTES and self._bytes <= _MAX_BYTES and number < self._most:
            self._held[number] = changes
            return [(_key(number), value)], {}
        latest: dict[str, dict[bytes, bytes | None]] = {}
        for table, own in (*self.changes(), *changes.items()):
            latest.setdefault(table, {}).update(own)
        deletions: list[Record] = [(_key(number), None) for number in self._held]
        self._held, self._bytes = {}, 0
        return deletions, {table: list(own.items()) for table, own in latest.items()}


def _key(number: int) -> bytes:
    return b"%b%d" % (records.CARRIED, number)


def unpack(first: dict[bytes, bytes], others: dict[str, dict[bytes, bytes]]) -> None:
    """Move what `first` carries to the `others`, which must have been read after it."""
    carried = Carried()
    for key in [key for key in first if key.startswith(records.CARRIED)]:
        carried.restore(key, first.pop(key))
    for table, changes in carried.changes():
        found = others.setdefault(table, {})
        # A running worker may have written these, and newer ones, between the two reads.
        if _next_entry(dict(changes).get(records.HEADER)) >= _next_entry(found.get(records.HEADER)):
            for key, value in changes:
                found.pop(key, None)
                if value is not None:
                    found[key] = value


def _next_entry(header: bytes | None) -> int:
    return msgspec.msgpack.decode(header, type=records.Header).next_entry if header else 0
