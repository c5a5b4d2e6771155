"""The file of `roadcast state export`: gzip, and in it each changelog partition's live records.

After a line that names the format, each record is a frame: its length in four bytes, then a
MessagePack `_Frame`. Gzip's checksum shows a file that was cut or damaged.
"""

import gzip
import zlib
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct

from stream_app.errors import UserError
from stream_app.state import records

TableName = Literal["sensors", "alerts", "roads"]
Partition = tuple[TableName, dict[bytes, bytes]]

_MAGIC = b"roadcast state "
_MAX_FRAME_BYTES = 64 << 20


class _Frame(Struct, array_like=True):
    table: TableName
    partition: int
    key: bytes
    value: bytes


def write(path: Path, partitions: Iterable[Partition]) -> None:
    """An earlier file of this name is replaced only by a whole one."""
    partial = path.with_name(path.name + ".partial")
    try:
        with gzip.open(partial, "wb", compresslevel=1) as file:
            file.write(b"%b%d\n" % (_MAGIC, records.FORMAT))
            for number, (table, found) in enumerate(partitions):
                for key, value in found.items():
                    frame = records.pack(_Frame(table, number, key, value))
                    file.write(len(frame).to_bytes(4) + frame)
        partial.replace(path)
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        if partial.exists():
            partial.unlink()


def read(path: Path) -> Iterator[Partition]:
    for (table, _), frames in groupby(_frames(path), lambda f: (f.table, f.partition)):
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
