"""The files that a backtest writes. Each appears whole under its name, or not at all."""

import gzip
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, cast

import polars as pl

from stream_app.errors import UserError
from stream_app.formats.csv_out import write_csv

_TABLE_ENDINGS = (".parquet", ".csv", ".csv.gz")
_PART_ROWS = 100_000  # fewer are held back, since each write has its cost
_ENDINGS = {
    "--forecasts": _TABLE_ENDINGS,
    "--alerts": _TABLE_ENDINGS,
    "--speeds": _TABLE_ENDINGS,
    "--travel-times": _TABLE_ENDINGS,
    "--queues": _TABLE_ENDINGS,
    "--report": (".html", ".htm"),
}


def check_paths(outputs: Mapping[str, Path], inputs: Sequence[str]) -> None:
    """Refuse, before any long work, a name of the wrong kind or one that is already in use."""
    taken = {Path(name): "an input" for name in inputs}
    for flag, path in outputs.items():
        for other, use in taken.items():
            if _same_file(path, other):
                raise UserError(f"{flag} {path} is also {use}. Choose another name.")
            if _ENDINGS[flag] == _TABLE_ENDINGS and _inside(path, other):
                raise UserError(
                    f"{flag} {path} is in {other}, where every table is read as input. "
                    "Choose another folder."
                )
        if not path.name.lower().endswith(_ENDINGS[flag]):
            raise UserError(f"{flag} {path}: end the name with {' or '.join(_ENDINGS[flag])}.")
        if os.path.exists(path) and not path.is_file():  # noqa: PTH110 (never raises)
            raise UserError(f"{flag} {path} is not a plain file. Choose another name.")
        taken[path] = f"the file for {flag}"


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def _inside(path: Path, folder: Path) -> bool:
    return Path(os.path.realpath(folder)) in Path(os.path.realpath(path)).parents


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or str(error).splitlines()[0]
        raise UserError(f"Cannot write {path}: {cause}. Check the folder and its space.") from None


class Output:
    """A file that is built in a hidden folder beside its place, and moved there when it is done."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._target = Path(os.path.realpath(path))
        with _writing(path):
            self._folder = TemporaryDirectory(prefix=".roadcast-", dir=self._target.parent)
        self._draft = Path(self._folder.name) / "draft"
        self._parts: list[Path] = []
        self._held: list[pl.DataFrame] = []
        self._held_rows = 0

    def write_text(self, text: str) -> None:
        with _writing(self.path):
            self._draft.write_text(text, encoding="utf-8")

    def append(self, rows: pl.DataFrame) -> None:
        self._held.append(rows)
        self._held_rows += rows.height
        if self._held_rows >= _PART_ROWS:
            self._write_held()

    def _write_held(self) -> None:
        name, rows = self.path.name.lower(), pl.concat(self._held, rechunk=True)
        self._held, self._held_rows = [], 0
        with _writing(self.path):
            if name.endswith(".parquet"):
                # Polars cannot add to a Parquet file, so `finish` streams these parts into one.
                self._parts.append(self._draft.with_name(str(len(self._parts))))
                rows.write_ipc(self._parts[-1], compression="lz4")
                return
            header = not self._draft.exists()
            zipped = name.endswith(".gz")
            with gzip.open(self._draft, "ab", 1) if zipped else self._draft.open("ab") as file:
                write_csv(rows, cast(IO[bytes], file), header=header)

    def finish(self) -> None:
        if self._held:
            self._write_held()
        with _writing(self.path):
            if self._parts:
                pl.scan_ipc(self._parts, glob=False).sink_parquet(self._draft)
            self._draft.replace(self._target)

    def close(self) -> None:
        self._folder.cleanup()
