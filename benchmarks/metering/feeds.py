"""What a meter hears in a trial: the worker's forecasts without Kafka, or measurements alone."""

from collections import defaultdict, deque
from statistics import fmean
from typing import Protocol, Self

import msgspec

from stream_app.events import Forecast, Speed
from stream_app.pipeline import encode
from stream_app.pipeline.reading import Reading
from stream_app.pipeline.sensors import Sensors
from stream_app.roads.encode import speed_events
from stream_app.roads.layout import RoadLayout
from stream_app.roads.observation import by_road
from stream_app.roads.plan import RoadPlans
from stream_app.roads.stage import RoadOutcome, Roads
from stream_app.settings import load

Events = list[Forecast | Speed]


class EventSource(Protocol):
    def events(self, readings: list[Reading]) -> Events: ...


class Forecasts:
    """Owns the worker's two stages, with the default model, for 1-minute readings."""

    def __init__(self, layout: RoadLayout) -> None:
        settings = load({"interval": "1min", "horizon": "10min"}, environ={})
        self._layout, self._plans = layout, RoadPlans(settings, layout)
        self._sensors, self._roads = Sensors(settings), Roads()

    def events(self, readings: list[Reading]) -> Events:
        blocks, outcome = self._sensors.process(readings).blocks, RoadOutcome()
        for key, observations in by_road(blocks, self._plans).items():
            if given := self._roads.input_for(self._plans, key, observations):
                self._roads.apply(given, outcome)
        forecasts = (text for block in blocks for text in encode.encoded_columns(block)[1])
        speeds = (event for block in outcome.blocks for event in speed_events(block))
        return [*speeds, *map(encode.read_forecast, forecasts)]

    def copy(self, with_speeds: bool) -> Self:
        """Another worker that has learnt the same. It is much quicker without speeds."""
        other = type(self)(self._layout if with_speeds else RoadLayout())
        stages = [(self._sensors, other._sensors), *[(self._roads, other._roads)] * with_speeds]
        for source, target in stages:
            for key in source:
                saved = source.save(key)
                target.load(
                    key, msgspec.msgpack.decode(msgspec.msgpack.encode(saved), type=type(saved))
                )
        return other


class Measurements:
    """Owns each sensor's last readings, whose mean stands in for its forecast and its bands."""

    def __init__(self, readings: int) -> None:
        self._recent: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=readings))

    def events(self, readings: list[Reading]) -> Events:
        return [self._event(reading) for reading in readings]

    def _event(self, reading: Reading) -> Forecast:
        recent = self._recent[reading.sensor_id]
        recent.append(reading.count * 3600 / reading.interval_s)
        flat = [fmean(recent)]
        return Forecast(
            sensor_id=reading.sensor_id,
            model="measured",
            origin=encode.utc(reading.start_s),
            interval_s=reading.interval_s,
            valid_until=encode.utc(reading.start_s + encode.VALID_INTERVALS * reading.interval_s),
            warming_up=False,
            sensor_ok=True,
            observed_veh_h=recent[-1],
            occupancy_pct=reading.occupancy_pct if reading.occupancy_pct >= 0 else None,
            speed_km_h=reading.speed_km_h if reading.speed_km_h >= 0 else None,
            **dict.fromkeys(("flow_veh_h", "lower_80", "upper_80", "lower_95", "upper_95"), flat),
        )
