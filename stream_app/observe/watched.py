"""The few sensors that get metrics of their own."""

import fnmatch
import re
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta

from stream_app.events import Forecast, Volatility
from stream_app.pipeline.encode import read_forecast, read_volatility
from stream_app.settings import Settings

_MIDDLE_LEAD = timedelta(minutes=15)


@dataclass
class Sensor:
    """Its last events, as they were published. Only a scrape pays for reading them."""

    partition: int
    forecasts: deque[bytes]
    volatility: bytes

    def read(self) -> tuple[Forecast, Volatility, dict[int, Forecast | None]]:
        """The last events and, for a few leads, the forecast made that many intervals before."""
        recent = self.forecasts.copy()
        last = read_forecast(recent[-1])
        step, leads = timedelta(seconds=last.interval_s), len(last.flow_veh_h)
        earlier: dict[int, Forecast | None] = {}
        for lead in sorted({1, min(max(round(_MIDDLE_LEAD / step), 1), leads), leads}):
            origin = last.origin - lead * step
            at = bisect_left(recent, origin, key=lambda event: read_forecast(event).origin)
            made = read_forecast(recent[at])
            earlier[lead] = made if made.origin == origin else None
        return last, read_volatility(self.volatility), earlier


class Watched:
    """Owns the last events of the watched sensors. The forecasting agent shows it each one."""

    def __init__(self, settings: Settings) -> None:
        self._matches = re.compile("|".join(map(fnmatch.translate, settings.watch))).match
        self._limit = settings.max_watched
        self.sensors: dict[str, Sensor] = {}
        self.has_room = self._limit > 0

    def see_all(
        self,
        partition: int,
        leads: int,
        ids: list[str],
        forecasts: list[bytes],
        spreads: list[bytes],
    ) -> None:
        for i, sensor_id in enumerate(ids):
            if sensor_id in self.sensors or self.has_room:
                self.see(partition, sensor_id, leads, forecasts[i], spreads[i])

    def see(
        self, partition: int, sensor_id: str, leads: int, forecast: bytes, volatility: bytes
    ) -> None:
        if sensor := self.sensors.get(sensor_id):
            sensor.forecasts.append(forecast)
            sensor.volatility = volatility
        elif self._matches(sensor_id):
            self.sensors[sensor_id] = Sensor(partition, deque([forecast], leads + 1), volatility)
            self.has_room = len(self.sensors) < self._limit

    def keep(self, partitions: set[int]) -> None:
        self.drop([name for name, s in self.sensors.items() if s.partition not in partitions])

    def drop(self, sensor_ids: Iterable[str]) -> None:
        for sensor_id in sensor_ids:
            self.sensors.pop(sensor_id, None)
        self.has_room = len(self.sensors) < self._limit
