"""Values too large for one Kafka record. The parts after the first go under `part/N/KEY`."""

from collections.abc import Iterable, Iterator
from itertools import count

from stream_app.state.records import Record

_PART = b"part/"
PART_BYTES = 512 << 10


def _key(number: int, key: bytes) -> bytes:
    return b"%b%d/%b" % (_PART, number, key) if number else key


class Parts:
    """Owns the number of parts that each key of one changelog partition has, if it has several."""

    def __init__(self) -> None:
        self._counts: dict[bytes, int] = {}

    def split(self, changes: Iterable[Record]) -> Iterator[Record]:
        """Write these in one transaction. They delete the parts that a value no longer needs."""
        for key, value in changes:
            parts: list[bytes | None] = [value]
            if value and len(value) > PART_BYTES:
                parts = [value[at : at + PART_BYTES] for at in range(0, len(value), PART_BYTES)]
            surplus = self._counts.pop(key, 1) - len(parts)
            if len(parts) > 1:
                self._counts[key] = len(parts)
            yield from ((_key(n, key), part) for n, part in enumerate(parts + [None] * surplus))

    def joined(self, found: dict[bytes, bytes]) -> Iterator[tuple[bytes, bytes]]:
        """The whole values among a partition's live records, which are taken out of `found`."""
        for key in [key for key in found if not key.startswith(_PART)]:
            parts = []
            for number in count():
                if (part := found.pop(_key(number, key), None)) is None:
                    break
                parts.append(part)
            if len(parts) > 1:
                self._counts[key] = len(parts)
            yield key, b"".join(parts)
