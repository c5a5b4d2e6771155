"""`roadcast.read`."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike, fspath
from typing import Any, Literal

import msgspec
import polars as pl

from roadcast import frames
from roadcast.arguments import FilePath, as_flag
from roadcast.messages import InputError, as_keywords, python_errors
from stream_app import formats
from stream_app.settings import load, values


def read(
    path: FilePath | Sequence[FilePath],
    *,
    timezone: str | None = None,
    sensor: str | None = None,
    library: Literal["polars", "pandas"] = "polars",
    quiet: bool = False,
    config: FilePath | None = None,
    **how: Any,
) -> frames.Frame:
    """The readings in files, folders or archives of any format that `roadcast convert` reads.

    The columns are sensor_id, timestamp (UTC), interval_s, count, occupancy_pct and speed_km_h.
    How the files were understood is printed on standard error, unless `quiet`. Other keywords are
    the command's flags, such as `value_field="Total"` or `dates="day-first"`.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "counts.csv")
    ...     _ = file.write_text("Datum;Zeit;Anzahl\\n13.03.2026;07:00;288\\n13.03.2026;07:15;301")
    ...     readings = read(file, timezone="Europe/Berlin", sensor="B27", quiet=True)
    >>> readings.select("sensor_id", "interval_s", "count").rows()
    [('B27', 900, 288.0), ('B27', 900, 301.0)]
    """
    frames.checked_library(library)
    paths = [path] if isinstance(path, str | PathLike) else path
    with python_errors():
        settings = load({"timezone": timezone, "sensor": sensor}, as_flag(config), environ={})
        settings = replace(settings, forecast_speeds=True)  # keep the sensors with speeds alone
        table = formats.read([fspath(one) for one in paths], settings, _options(how))
    if not quiet:
        print(as_keywords(table.summary()), file=sys.stderr)
    start = (pl.col("start_s") * 1000).cast(pl.Datetime("ms", "UTC"))
    readings = table.frame.with_columns(start_s=start).rename({"start_s": "timestamp"})
    return frames.to_library(readings, library)


def _options(how: dict[str, Any]) -> formats.FileOptions:
    known = formats.FileOptions.__struct_fields__
    for name in how.keys() - known:
        raise TypeError(f"read() has no argument {name!r}.{values.suggestion(name, known)}")
    flags = {name: _text(value) for name, value in how.items() if value is not None}
    try:
        return msgspec.convert(flags, formats.FileOptions)
    except msgspec.ValidationError as error:
        raise InputError(f"{error}. `roadcast convert --help` lists the choices.") from None


def _text(value: Any) -> str | bool:
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return value if isinstance(value, bool) else str(as_flag(value))
