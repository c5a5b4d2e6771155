"""The file of `roadcast state export`: gzip, and in it each changelog partition's live records.

After a line that names the format, each record is a frame: its length in four bytes, then a
MessagePack `_Frame`. Gzip's checksum shows a file that was cut or damaged. The frames of
the table "events" hold the last forecasts, which only `roadcast.Model.load` reads.
"""

import gzip
import zlib
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct

from stream_app.errors import UserError
from stream_app.events import Forecast, Speed, TravelTime
from stream_app.state import records

TableName = Literal["sensors", "alerts", "roads"]
Partition = tuple[TableName, dict[bytes, bytes]]
EVENT_TOPICS: dict[type, str] = {Forecast: "forecasts", Speed: "speeds", TravelTime: "travel-times"}

_MAGIC = b"roadcast state "
_MAX_FRAME_BYTES = 64 << 20


class _Frame(Struct, array_like=True):
    table: TableName | Literal["events"]
    partition: int
    key: bytes
    value: bytes


def event_key(kind: type, key: bytes) -> bytes:
    return b"%b/%b" % (EVENT_TOPICS[kind].encode(), key)


def write(path: Path, partitions: Iterable[Partition], events: Mapping[bytes, bytes] = {}) -> None:
    """An earlier file of this name is replaced only by a whole one."""
    partial = path.with_name(path.name + ".partial")
    try:
        with gzip.open(partial, "wb", compresslevel=1) as file:
            file.write(b"%b%d\n" % (_MAGIC, records.FORMAT))
            for frame in map(records.pack, _framed(partitions, events)):
                file.write(len(frame).to_bytes(4) + frame)
        partial.replace(path)
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        if partial.exists():
            partial.unlink()


def _framed(partitions: Iterable[Partition], events: Mapping[bytes, bytes]) -> Iterator[_Frame]:
    for number, (table, found) in enumerate(partitions):
        yield from (_Frame(table, number, key, value) for key, value in found.items())
    yield from (_Frame("events", 0, key, event) for key, event in events.items())


def read_events(path: Path) -> dict[bytes, bytes]:
    return {frame.key: frame.value for frame in _frames(path) if frame.table == "events"}


def read(path: Path) -> Iterator[Partition]:
    for (table, _), frames in groupby(_frames(path), lambda f: (f.table, f.partition)):
        if table != "events":
            yield table, {frame.key: frame.value for frame in frames}


def _frames(path: Path) -> Iterator[_Frame]:
    try:
        with gzip.open(path) as file:
            if file.read(len(_MAGIC)) != _MAGIC:
                raise ValueError("it starts with something else")
            records.require_known(int(file.readline(10)), str(path))
            while prefix := file.read(4):
                if (length := int.from_bytes(prefix)) > _MAX_FRAME_BYTES:
                    raise ValueError("a record is too long")
                yield msgspec.msgpack.decode(file.read(length), type=_Frame)
    except (gzip.BadGzipFile, EOFError, zlib.error, ValueError) as error:
        raise UserError(
            f"{path} is not a whole file from `roadcast state export`: {error}"
        ) from None
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from None
