"""The user's frames, of whatever library, to polars and back."""

from collections.abc import Mapping
from typing import Any

import narwhals as nw
import polars as pl

from roadcast.messages import InputError
from stream_app.formats.read_report import listed

Frame = Any  # of pandas, polars or pyarrow
COLUMNS = "sensor_id", "timestamp", "count", "interval_s", "occupancy_pct", "speed_km_h"


def library_of(frame: Frame) -> str:
    return str(_wrapped(frame).implementation)


def checked_library(library: str) -> str:
    if library not in ("polars", "pandas"):
        raise InputError(f"library is {library!r}: choose 'polars' or 'pandas'.")
    return library


def to_polars(frame: Frame, columns: list[str] | None = None) -> pl.DataFrame:
    """A column at a time, since pandas' own route needs pyarrow."""
    wrapped = _wrapped(frame)
    names = wrapped.columns if columns is None else columns
    return pl.DataFrame([_series(wrapped[name]).alias(str(name)) for name in names])


def readings_of(frame: Frame, names: Mapping[str, str]) -> pl.DataFrame:
    """The `COLUMNS` that the frame has. `names` has the user's names for them."""
    for ours in names.keys() - COLUMNS:
        raise TypeError(f"{ours!r} is not a column of readings. Choose from {', '.join(COLUMNS)}.")
    present = _wrapped(frame).columns
    theirs = {ours: names.get(ours, ours) for ours in COLUMNS}
    has_speeds = theirs["speed_km_h"] in present
    for ours in dict.fromkeys([*names, *COLUMNS[: 2 if has_speeds else 3]]):
        if theirs[ours] not in present:
            raise InputError(
                f"The readings have no column {theirs[ours]!r}, only {listed(present, 12)}. "
                f"Name the one that is meant, as in {ours}='NAME'."
            )
    found = {ours: name for ours, name in theirs.items() if name in present}
    table = to_polars(frame, list(dict.fromkeys(found.values())))
    return table.select(**{ours: table[str(name)] for ours, name in found.items()})


def to_library(table: pl.DataFrame, library: str) -> Frame:
    if library == "polars":
        return table
    if library == "pyarrow":
        return table.to_arrow()
    # pandas counts in nanoseconds, or did when most code for it was written.
    arrays = table.cast({pl.Datetime("ms", "UTC"): pl.Datetime("ns", "UTC")})
    made = nw.from_dict({c.name: c.to_numpy() for c in arrays}, backend="pandas")
    times = [name for name, kind in table.schema.items() if isinstance(kind, pl.Datetime)]
    return made.with_columns(nw.col(name).dt.replace_time_zone("UTC") for name in times).to_native()


def _wrapped(frame: Frame) -> nw.DataFrame[Any]:
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    wrapped = nw.from_native(frame, eager_only=True, pass_through=True)
    if not isinstance(wrapped, nw.DataFrame):
        raise TypeError(
            f"Give a pandas or polars frame, not {type(frame).__name__}. "
            "roadcast.read() makes one from a file."
        )
    index = frame.index.names if wrapped.implementation.is_pandas_like() else []
    if named := [name for name in index if name and name not in frame.columns]:
        return _wrapped(frame.reset_index(named))  # times are often in the index
    return wrapped


def _series(column: nw.Series[Any]) -> pl.Series:
    if isinstance(native := column.to_native(), pl.Series):
        return native
    if isinstance(kind := column.dtype, nw.Datetime):
        if not kind.time_zone:
            return pl.Series(column.to_numpy().astype("M8[ms]"))
        utc = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return pl.Series(utc.to_numpy().astype("M8[ms]")).dt.replace_time_zone("UTC")
    absent = column.is_null().to_numpy()
    if kind.is_numeric():
        numbers = column.cast(nw.Float64) if absent.any() else column
        return pl.Series(numbers.to_numpy(), nan_to_null=True)
    texts = [None if gap else str(one) for one, gap in zip(column.to_list(), absent, strict=True)]
    return pl.Series(texts, dtype=pl.String)
