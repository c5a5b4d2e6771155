"""The few sensors that get metrics of their own."""

import fnmatch
import re
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import NamedTuple

from stream_app.events import Forecast, Volatility
from stream_app.settings import Settings

SERIES = ("flow", "lower_80", "upper_80", "lower_95", "upper_95")
_MIDDLE_LEAD_S = 900

Bands = tuple[float, ...]  # one value for each of SERIES


class Sensor(NamedTuple):
    partition: int
    forecast: Forecast
    volatility: Volatility
    ahead: dict[int, Bands]  # by lead in seconds
    earlier: dict[int, Bands]  # what was forecast, that lead ago, for the interval just observed
    waiting: dict[tuple[datetime, int], Bands]  # by target and lead


class Watched:
    def __init__(self, settings: Settings) -> None:
        self._matches = re.compile("|".join(map(fnmatch.translate, settings.watch))).match
        self._limit = settings.max_watched
        self.sensors: dict[str, Sensor] = {}
        self.has_room = self._limit > 0

    def see(self, partition: int, forecast: Forecast, volatility: Volatility) -> None:
        last = self.sensors.get(forecast.sensor_id)
        if last is None and not self._matches(forecast.sensor_id):
            return
        origin, step_s, leads = forecast.origin, forecast.interval_s, len(forecast.flow_veh_h)
        waiting, ahead, earlier = last.waiting if last else {}, {}, {}
        series = (
            forecast.flow_veh_h, forecast.lower_80, forecast.upper_80, forecast.lower_95,
            forecast.upper_95,
        )  # fmt: skip
        for lead in {1, min(max(round(_MIDDLE_LEAD_S / step_s), 1), leads), leads}:
            lead_s = lead * step_s
            ahead[lead_s] = tuple([values[lead - 1] for values in series])
            waiting[origin + timedelta(seconds=lead_s), lead_s] = ahead[lead_s]
            if made := waiting.pop((origin, lead_s), None):
                earlier[lead_s] = made
        if len(waiting) > 6 * leads:  # gaps leave forecasts that no reading will meet
            waiting = {key: bands for key, bands in waiting.items() if key[0] > origin}
        sensor = Sensor(partition, forecast, volatility, ahead, earlier, waiting)
        self.sensors[forecast.sensor_id] = sensor
        self.has_room = len(self.sensors) < self._limit

    def keep(self, partitions: set[int]) -> None:
        self.drop([name for name, s in self.sensors.items() if s.partition not in partitions])

    def drop(self, sensor_ids: Iterable[str]) -> None:
        for sensor_id in sensor_ids:
            self.sensors.pop(sensor_id, None)
        self.has_room = len(self.sensors) < self._limit
