"""The tables that a model and a backtest give, in polars."""

from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from stream_app.backtest.roads.rows import SPEED_COLUMNS, TRAVEL_TIME_COLUMNS
from stream_app.backtest.rows import FLOW_COLUMNS
from stream_app.backtest.scoring import Figures
from stream_app.backtest.trial import Result
from stream_app.events import Forecast, Speed, TravelTime

_HELD_ROWS = 500_000
FORECASTS = pl.Schema({**FLOW_COLUMNS, "warming_up": pl.Boolean(), "sensor_ok": pl.Boolean()})
SPEEDS = pl.Schema({**SPEED_COLUMNS, "warming_up": pl.Boolean()})
TRAVEL_TIMES = pl.Schema({**TRAVEL_TIME_COLUMNS, "warming_up": pl.Boolean()})


def by_lead(events: list[Forecast] | list[Speed] | list[TravelTime], to: pl.Schema) -> pl.DataFrame:
    """A row for each element of the events' arrays. The third column of `to` is its time."""
    arrays, time = [name for name in to if to[name] == pl.Float64], list(to)[2]
    kinds = {**to, **dict.fromkeys(arrays, pl.List(pl.Float64)), "interval_s": pl.Int64()}
    del kinds[time]
    rows = pl.DataFrame({name: [getattr(e, name) for e in events] for name in kinds}, kinds)
    leads = pl.col(arrays[0]).list.len()
    rows = rows.filter(leads > 0).with_columns(lead=pl.int_ranges(1, leads + 1))
    ahead = pl.duration(seconds=pl.col("lead") * pl.col("interval_s"), time_unit="ms")
    return rows.explode(*arrays, "lead").with_columns((pl.col("origin") + ahead).alias(time))[
        list(to)
    ]


def scores_by_lead(results: Iterable[Result]) -> pl.DataFrame:
    return pl.DataFrame(
        {"model": result.model, "interval_s": tally.interval_s, "lead_s": lead_s} | row._asdict()
        for result in results
        for tally in result.tallies
        for lead_s, row in tally.by_lead().items()
    )


def scores_by_sensor(results: Iterable[Result], sensor_ids: list[str]) -> pl.DataFrame:
    return pl.DataFrame(
        {"model": result.model, "sensor_id": name}
        | Figures.of(tally.by_sensor[at : at + 1] for tally in result.tallies)._asdict()
        for result in results
        for at, name in enumerate(sensor_ids)
    )


class SpilledRows:
    """Owns a table that grows in a temporary folder, so that its size does not bound a backtest."""

    def __init__(self, rows: pl.DataFrame) -> None:
        self._held, self._parts = [rows], list[Path]()
        self._folder: TemporaryDirectory[str] | None = None
        self._held_rows = rows.height

    def append(self, rows: pl.DataFrame) -> None:
        self._held.append(rows)
        self._held_rows += rows.height
        if self._held_rows >= _HELD_ROWS:
            self._folder = self._folder or TemporaryDirectory(prefix="roadcast-")
            self._parts.append(Path(self._folder.name) / str(len(self._parts)))
            pl.concat(self._held, rechunk=True).write_ipc(self._parts[-1], compression="lz4")
            self._held, self._held_rows = [rows.clear()], 0

    def scan(self) -> pl.LazyFrame:
        written = [pl.scan_ipc(self._parts, glob=False)] if self._parts else []
        return pl.concat([*written, pl.concat(self._held).lazy()])

    def __reduce__(self) -> tuple[Any, ...]:
        return SpilledRows, (self.scan().collect(),)
