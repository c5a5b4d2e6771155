"""Readings from files, and an account of how they were understood."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from stream_app.pipeline.reading import Reading


@dataclass(frozen=True)
class Table:
    """`frame` is in time order: sensor_id, start_s (UTC), interval_s, count, occupancy_pct and
    speed_km_h. The last two are null where absent."""

    frame: pl.DataFrame
    interval_s: int  # the commonest
    _account: str

    def summary(self) -> str:
        return self._account

    def batches(self, size: int) -> Iterator[list[Reading]]:
        for part in self.frame.iter_slices(size):
            filled = part.with_columns(
                pl.col("occupancy_pct", "speed_km_h").fill_null(float("nan"))
            )
            yield list(map(Reading, *(column.to_list() for column in filled)))
