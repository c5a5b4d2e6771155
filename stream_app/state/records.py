"""The records of a changelog partition. Every later release must read these.

key            value
header         `Header`
shared         what the partition's sensors have in common
settings       those of the last worker, for the commands that replay the journal
journal/N      the Nth batch of input, until snapshots cover it
sensor/ID      `Snapshot`
damaged/KEY    a record that could not be read, kept for inspection

Since format 2, the first table's changelog also holds the task's own records:

partitions     among how many the state is shared out
offset/T/N     `Position`
carried/N      changes of the other tables: see carried.py

In the roads' changelog an ID is a key of `RoadPlans`, and a value may go on in `part/N/KEY`.

Values are MessagePack arrays: add fields at the end only.
"""

import zlib

import msgspec
from msgspec import Struct

from stream_app.errors import UserError

FORMAT = 2
HEADER, SHARED, JOURNAL, SENSOR, DAMAGED = (
    b"header", b"shared", b"journal/", b"sensor/", b"damaged/"
)  # fmt: skip
SETTINGS = b"settings"
OF_THE_TASK = PARTITIONS, OFFSET, CARRIED = b"partitions", b"offset/", b"carried/"

Record = tuple[bytes, bytes | None]  # None deletes the key

pack = msgspec.msgpack.Encoder().encode


class Header(Struct, array_like=True):
    format: int
    first_entry: int
    next_entry: int
    offsets: dict[str, int]  # of format 1, by topic id


class Position(Struct, array_like=True, gc=False):
    """The next offset of an input partition that the state has yet to take in."""

    topic: str
    partition: int
    topic_id: str
    offset: int

    @property
    def key(self) -> bytes:
        return b"%b%b/%d" % (OFFSET, self.topic.encode(), self.partition)


class Snapshot(Struct, array_like=True, gc=False):
    format: int
    next_entry: int  # it holds the journal up to here
    state: bytes
    checksum: int

    @staticmethod
    def write(next_entry: int, state: bytes) -> bytes:
        return pack(Snapshot(FORMAT, next_entry, state, zlib.crc32(state, next_entry)))

    @staticmethod
    def read(value: bytes, sensor_id: str) -> "Snapshot":
        require_known(version_of(value), f"Sensor {sensor_id!r}")
        snapshot = msgspec.msgpack.decode(value, type=Snapshot)
        if snapshot.checksum != zlib.crc32(snapshot.state, snapshot.next_entry):
            raise msgspec.DecodeError("its checksum does not match")
        return snapshot


class _Versioned(Struct, array_like=True):
    format: int


def require_known(version: int, what: str) -> None:
    if version > FORMAT:
        raise UserError(
            f"{what} has format {version}, from a newer roadcast; this one reads up to {FORMAT}. "
            "Upgrade roadcast, or start afresh under another --prefix."
        )


def version_of(value: bytes) -> int:
    """Whatever else a later format changes, it starts with its number."""
    return msgspec.msgpack.decode(value, type=_Versioned).format


def entry_key(number: int) -> bytes:
    return b"%b%d" % (JOURNAL, number)


def journal_of(found: dict[bytes, bytes]) -> dict[int, bytes]:
    """The journal's entries among these records, in order."""
    named = {k.removeprefix(JOURNAL): value for k, value in found.items() if k.startswith(JOURNAL)}
    return dict(sorted((int(name), value) for name, value in named.items() if name.isdigit()))
