"""The bytes behind a path: standard input, a file, a folder, and what archives hold."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO, Any

from stream_app.errors import UserError
from stream_app.formats.read_report import Unreadable

MAX_EXPANDED_BYTES = 1 << 30
MAX_RATIO = 200  # real exports reach about 50, and bombs 1,000 or more
MAX_MEMBERS = 10_000
MAX_DEPTH = 3
_ALWAYS_ALLOWED_BYTES = 8 << 20
_OPENERS: dict[tuple[bytes, ...], Callable[[IO[bytes]], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\0",): lzma.open,
}
_DAMAGED = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)


@dataclass
class InputFile:
    """One file's bytes, out of any archive, and the name that messages call it by."""

    name: str
    data: bytes
    found: bool = False  # in a folder or an archive, not named by the user

    @property
    def stem(self) -> str:
        name = PurePath(self.name)
        while name.suffix[1:].lower() in ("gz", "bz2", "xz"):
            name = name.with_suffix("")
        return name.stem


class ExpansionLimit:
    """Stops an archive as soon as it has grown past the limits."""

    def __init__(self) -> None:
        self._expanded_bytes = 0

    def read(self, file: IO[bytes], packed_bytes: Callable[[], int]) -> bytes:
        """`packed_bytes` says how much of the outermost archive has been used so far."""
        whole = io.BytesIO()
        while chunk := file.read(1 << 20):
            self._expanded_bytes += len(chunk)
            allowed = max(_ALWAYS_ALLOWED_BYTES, MAX_RATIO * packed_bytes())
            if self._expanded_bytes > min(allowed, MAX_EXPANDED_BYTES):
                raise Unreadable(
                    f"it expands past the limit of {MAX_RATIO} times its size, or 1 GB. "
                    "If you trust it, unpack it first (save a workbook as CSV)."
                )
            whole.write(chunk)
        return whole.getvalue()


def sources(path: str) -> Iterator[InputFile]:
    name = "stdin" if path == "-" else path
    try:
        if path == "-":
            yield from _unpacked(InputFile(name, sys.stdin.buffer.read()))
        elif Path(path).is_dir():
            for file in sorted(Path(path).rglob("*")):
                if file.is_file() and not _hidden(file.relative_to(path)):
                    name = str(file)
                    yield from _unpacked(InputFile(name, file.read_bytes(), found=True))
        else:
            yield from _unpacked(InputFile(name, Path(path).read_bytes()))
    except OSError as error:
        raise UserError(f"Cannot read {name}: {error.strerror}. Check the path.") from None
    except Unreadable as error:
        raise UserError(f"{name}: {error}") from None


def members(
    data: bytes, expansion: ExpansionLimit, packed_bytes: int
) -> Iterator[tuple[str, bytes]]:
    """The files in a zip archive. The sizes that it declares are not trusted."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if len(archive.infolist()) > MAX_MEMBERS:
                raise Unreadable(f"it holds over {MAX_MEMBERS:,} files. Unpack it first.")
            for member in archive.infolist():
                # zipfile bounds what one read expands to for these two methods only.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise Unreadable("it uses an unusual zip compression. Unpack it first.")
                if member.file_size > MAX_RATIO * member.compress_size:
                    packed_bytes = 0
                with archive.open(member) as file:
                    yield member.filename, expansion.read(file, packed_bytes.__int__)
    except _DAMAGED as error:
        raise _damaged(error) from None


def is_workbook(data: bytes) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):  # Excel before 2007
        return True
    return data.startswith(b"PK\3\4") and b"xl/workbook.xml" in data


def _unpacked(
    source: InputFile, expansion: ExpansionLimit | None = None, outer_bytes: int = 0, depth: int = 0
) -> Iterator[InputFile]:
    opener = next((o for marks, o in _OPENERS.items() if source.data.startswith(marks)), None)
    is_zip = source.data.startswith(b"PK\3\4") and not _is_plain_workbook(source.data)
    if not opener and not is_zip:
        yield source
        return
    if depth == MAX_DEPTH:
        raise Unreadable(f"it nests archives over {MAX_DEPTH} deep. Unpack it first.")
    expansion, size = expansion or ExpansionLimit(), outer_bytes or len(source.data)
    if opener:
        packed = io.BytesIO(source.data)
        try:
            source.data = expansion.read(opener(packed), lambda: outer_bytes or packed.tell())
        except _DAMAGED as error:
            raise _damaged(error) from None
        yield from _unpacked(source, expansion, size, depth + 1)
        return
    for name, data in members(source.data, expansion, size):
        if data and not _hidden(PurePath(name)):
            member = InputFile(f"{source.name}/{name}", data, found=True)
            yield from _unpacked(member, expansion, size, depth + 1)


def _is_plain_workbook(data: bytes) -> bool:
    """A zip file of workbooks shows the same names in its bytes, but not in its directory."""
    try:
        return (
            is_workbook(data) and "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(data)).namelist()
        )
    except _DAMAGED as error:
        raise _damaged(error) from None


def _hidden(path: PurePath) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)


def _damaged(error: Exception) -> Unreadable:
    return Unreadable(f"the archive is damaged, cut short or locked ({error}). Fetch it again.")
