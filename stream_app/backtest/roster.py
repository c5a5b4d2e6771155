"""A file's sensors, and the local time of each."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stream_app.settings import Settings


def local_s(moment: datetime, zone: str) -> int:
    """Seconds since 1970. A time without an offset is in `zone`."""
    return int(moment.replace(tzinfo=moment.tzinfo or ZoneInfo(zone)).timestamp())


class Roster:
    """The file's sensors by number, with each one's zone and the time its scoring starts."""

    def __init__(
        self, readings: pl.DataFrame, settings: Settings, score_from: datetime | None
    ) -> None:
        self.id_column = readings["sensor_id"].unique().sort()
        self.ids: list[str] = self.id_column.to_list()
        self.number = {sensor_id: number for number, sensor_id in enumerate(self.ids)}
        self.zones = [
            settings.for_sensor(sensor_id).timezone if settings.rules else settings.timezone
            for sensor_id in self.ids
        ]
        self._zone_names, self._zone = np.unique(self.zones, return_inverse=True)
        self._score_from = score_from
        starts = [self.score_from_in(zone) for zone in self._zone_names.tolist()]
        self.score_from_s: NDArray[np.int64] = np.array(starts, np.int64)[self._zone]

    def score_from_in(self, zone: str) -> int:
        return local_s(self._score_from, zone) if self._score_from else np.iinfo(np.int64).min

    def numbers(self, sensor_ids: list[str]) -> NDArray[np.int64]:
        return np.fromiter(map(self.number.__getitem__, sensor_ids), np.int64, len(sensor_ids))

    def local_hour(
        self, sensors: NDArray[np.int64], time_s: NDArray[np.int64]
    ) -> NDArray[np.int64]:
        hours = np.empty_like(time_s)
        for index, zone in enumerate(self._zone_names.tolist()):
            here = self._zone[sensors] == index
            hours[here] = utc_times(time_s[here]).dt.convert_time_zone(zone).dt.hour().to_numpy()
        return hours


def utc_times(time_s: NDArray[np.int64]) -> pl.Series:
    return pl.Series(time_s * 1000).cast(pl.Datetime("ms", "UTC"))
