"""The columns of the --speeds, --travel-times and --queues files."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from stream_app.backtest.roster import utc_times
from stream_app.events import Queue
from stream_app.roads.encode import rounded_speeds, rounded_times
from stream_app.roads.stage import RoadBlock

_TIME = pl.Datetime("ms", "UTC")
_SPEEDS = "speed_km_h", "lower_80", "upper_80", "congestion_probability"
_TRIPS = "travel_time_s", "lower_80", "upper_80"
SPEED_COLUMNS = pl.Schema(
    {"sensor_id": pl.String(), "origin": _TIME, "target": _TIME}
    | dict.fromkeys(_SPEEDS, pl.Float64())
)
TRAVEL_TIME_COLUMNS = pl.Schema(
    {"road": pl.String(), "origin": _TIME, "departure": _TIME} | dict.fromkeys(_TRIPS, pl.Float64())
)
_QUEUE_COLUMNS = pl.Schema(
    {
        "road": pl.String(), "opened_at": _TIME, "resolved_at": _TIME, "tail_km": pl.Float64(),
        "head_km": pl.Float64(), "unusual": pl.Boolean(), "delay_s": pl.Float64(),
    }
)  # fmt: skip


def speed_rows(block: RoadBlock) -> pl.DataFrame:
    """One row for each origin, sensor and lead."""
    speeds = rounded_speeds(block.steps.speeds)
    interval, sensor, lead = np.indices(speeds[:, :, 0].shape).reshape(3, -1)
    columns = [
        pl.Series([place.sensor_id for place in block.plan.places]).gather(sensor),
        utc_times(block.origin_s[interval]),
        utc_times(block.origin_s[interval] + (lead + 1) * block.interval_s),
        *(speeds[:, :, series].ravel() for series in range(len(_SPEEDS))),
    ]
    return pl.DataFrame(dict(zip(SPEED_COLUMNS, columns, strict=True)))


def travel_time_rows(block: RoadBlock) -> pl.DataFrame:
    """One row for each origin that has a travel time, and each departure."""
    block = block.only(block.steps.road["timed"])
    trips = rounded_times(block.steps.trips)
    interval, lead = np.indices(trips[:, 0].shape).reshape(2, -1)
    columns = [
        pl.repeat(block.plan.road, len(lead), dtype=pl.String, eager=True),
        utc_times(block.origin_s[interval]),
        utc_times(block.origin_s[interval] + (lead + 1) * block.interval_s),
        *(trips[:, series].ravel() for series in range(len(_TRIPS))),
    ]
    return pl.DataFrame(dict(zip(TRAVEL_TIME_COLUMNS, columns, strict=True)))


def queue_rows(queues: Iterable[Queue]) -> pl.DataFrame:
    rows = [[getattr(queue, name) for name in _QUEUE_COLUMNS] for queue in queues]
    return pl.DataFrame(rows, _QUEUE_COLUMNS, orient="row").sort("opened_at", "road", "tail_km")
