"""Readings from files, and a report of how they were understood."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO

import polars as pl

from stream_app.formats.csv_out import write_csv
from stream_app.pipeline.reading import Reading


@dataclass(frozen=True)
class Dataset:
    """`frame` is in time order: sensor_id, start_s (UTC), interval_s, count, occupancy_pct and
    speed_km_h. The last three are null where absent."""

    frame: pl.DataFrame
    interval_s: int  # the commonest
    _summary: str
    doubts: Sequence[str] = ()  # the summary's skips and checks, as sentences

    def summary(self) -> str:
        return self._summary

    def batches(self, size: int) -> Iterator[list[Reading]]:
        for part in self.frame.iter_slices(size):
            filled = part.with_columns(
                pl.col("count", "occupancy_pct", "speed_km_h").fill_null(float("nan"))
            )
            yield list(map(Reading, *(column.to_list() for column in filled)))

    def write_csv(self, file: IO[bytes]) -> None:
        start = pl.from_epoch("start_s").dt.replace_time_zone("UTC").alias("timestamp")
        numbers = pl.col("count", "occupancy_pct", "speed_km_h").round(6).cast(pl.String)
        for number, part in enumerate(self.frame.iter_slices(500_000)):
            rows = part.select("sensor_id", start, "interval_s", numbers.str.strip_suffix(".0"))
            write_csv(rows, file, header=not number)
