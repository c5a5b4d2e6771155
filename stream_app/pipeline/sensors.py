"""A set of sensors, and the step from their readings to their forecasts."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from forecasters.bank import Accuracy, Bank, Spec, Steps
from forecasters.calendar import Calendar
from stream_app.errors import UserError
from stream_app.pipeline import model_config
from stream_app.pipeline.intervals import Repeat, Timeline
from stream_app.pipeline.lanes import Lanes
from stream_app.pipeline.reading import Reading, Unusable
from stream_app.settings import SensorSettings, Settings


@dataclass(frozen=True)
class Block:
    """The observed intervals of sensors that share their settings; element i is one interval."""

    spec: Spec
    sensor_ids: list[str]
    origin_s: NDArray[np.int64]
    learn_only: NDArray[np.bool_]
    occupancy_pct: NDArray[np.float64]
    speed_km_h: NDArray[np.float64]
    steps: Steps


@dataclass
class Outcome:
    blocks: list[Block] = field(default_factory=list)
    refused: list[tuple[int, Unusable]] = field(default_factory=list)  # by index of the reading
    repeats: int = 0


@dataclass(eq=False)
class _Group:
    """Sensors that one kernel call can step."""

    spec: Spec
    zone: str
    bank: Bank
    calendar: Calendar
    # Gathered for the next call: ids, and (row, learn_only, *interval) for each.
    ids: list[str] = field(default_factory=list)
    due: list[float] = field(default_factory=list)


class _Sensor(Struct, gc=False):
    group: _Group
    row: int
    timeline: Timeline
    lanes: Lanes | None = None
    seen_at_age_s: int = 0
    sensor_ok: bool = True
    warming_up: bool = True


class SavedSensor(Struct, array_like=True):
    """A sensor's whole state. Snapshots store these: add fields at the end only."""

    zone: str
    timeline: Timeline
    lanes: Lanes | None
    seen_at_age_s: int
    sensor_ok: bool
    warming_up: bool
    filters: bytes


class Sensors:
    def __init__(self, settings: Settings) -> None:
        model_config.check(settings)
        self._settings = settings
        self._groups: dict[tuple[SensorSettings, int], _Group] = {}
        self._default = settings.for_rule(None)
        self._sensors: dict[str, _Sensor] = {}
        # Silence is counted in the event time during which some sensor reported, so that neither
        # an outage of the whole feed nor a jump from old history to today retires anybody.
        self.newest_s = -(1 << 62)
        self.age_s = 0

    def __len__(self) -> int:
        return len(self._sensors)

    def __iter__(self) -> Iterator[str]:
        return iter(self._sensors)

    def __contains__(self, sensor_id: str) -> bool:
        return sensor_id in self._sensors

    def process(self, readings: list[Reading], room: int = sys.maxsize) -> Outcome:
        """Step the sensors through these readings, taking on at most `room` new ones."""
        outcome, sensors = Outcome(), self._sensors
        for group in self._groups.values():
            group.ids, group.due = [], []
        for index, reading in enumerate(readings):
            try:
                sensor = sensors.get(reading.sensor_id)
                if sensor is None:
                    sensor = self._take_on(reading, room)
                    room -= 1
                self._gather(sensor, reading)
            except Repeat:
                outcome.repeats += 1
            except Unusable as refusal:
                outcome.refused.append((index, refusal.with_traceback(None)))
        outcome.blocks = [self._step(group) for group in self._groups.values() if group.ids]
        return outcome

    def _take_on(self, reading: Reading, room: int) -> _Sensor:
        if room <= 0:
            raise Unusable(
                "too_many_sensors",
                f"This worker holds its limit of {self._settings.max_sensors:,} sensors. "
                "Start another, or raise --max-sensors.",
                reading.sensor_id,
            )
        own = self._own_settings(reading.sensor_id)
        timeline = Timeline.starting_with(reading, self._settings.interval_s, own.timezone)
        group = self._group(own, timeline.interval_s)
        sensor = self._sensors[reading.sensor_id] = _Sensor(group, group.bank.add(), timeline)
        return sensor

    def _gather(self, sensor: _Sensor, reading: Reading) -> None:
        if reading.start_s > self.newest_s:
            self.age_s += min(reading.start_s - self.newest_s, 3600)
            self.newest_s = reading.start_s
        sensor.seen_at_age_s = self.age_s
        wholes = [reading]
        if reading.lane:
            sensor.lanes = sensor.lanes or Lanes()
            wholes = sensor.lanes.add(reading)
        group = sensor.group
        for whole in wholes:
            for interval in sensor.timeline.add(whole):
                group.ids.append(reading.sensor_id)
                group.due += (sensor.row, reading.learn_only, *interval)

    def _step(self, group: _Group) -> Block:
        ids, due = group.ids, np.array(group.due, np.float64).reshape(-1, 6).T.copy()
        rows, learn_only, start, count, occupancy_pct, speed_km_h = due
        start_s = start.astype(np.int64)
        steps = group.bank.step(
            rows.astype(np.int64), start_s, count, occupancy_pct, speed_km_h, group.calendar
        )
        states = zip(ids, steps.sensor_ok.tolist(), steps.warming_up.tolist(), strict=True)
        for sensor_id, sensor_ok, warming_up in states:
            sensor = self._sensors[sensor_id]
            sensor.sensor_ok, sensor.warming_up = sensor_ok, warming_up
        return Block(group.spec, ids, start_s, learn_only > 0, occupancy_pct, speed_km_h, steps)

    def _own_settings(self, sensor_id: str) -> SensorSettings:
        return self._settings.for_sensor(sensor_id) if self._settings.rules else self._default

    def _group(self, own: SensorSettings, interval_s: int) -> _Group:
        if (own, interval_s) not in self._groups:
            spec = model_config.spec_for(self._settings, own, interval_s)
            calendar = model_config.calendar_for(own.timezone, own.holidays, own.extra_holidays)
            self._groups[own, interval_s] = _Group(spec, own.timezone, Bank(spec), calendar)
        return self._groups[own, interval_s]

    def save(self, sensor_id: str) -> SavedSensor:
        s = self._sensors[sensor_id]
        filters = s.group.bank.dump(s.row)
        return SavedSensor(
            s.group.zone, s.timeline, s.lanes, s.seen_at_age_s, s.sensor_ok, s.warming_up, filters
        )

    def load(self, sensor_id: str, saved: SavedSensor) -> None:
        """Take a sensor on from its saved state, under today's model, horizon and holidays."""
        own = self._own_settings(sensor_id)
        if own.timezone != saved.zone:
            raise UserError(
                f"Sensor {sensor_id!r} learnt its daily pattern in {saved.zone}, which would be "
                f"wrong in {own.timezone}. Keep its timezone at {saved.zone}; or, to start it "
                f"afresh, run `roadcast state forget` on it while a worker has the old zone."
            )
        self.remove(sensor_id)
        group = self._group(own, saved.timeline.interval_s)
        row = group.bank.load(saved.filters)
        self._sensors[sensor_id] = _Sensor(group, row, *msgspec.structs.astuple(saved)[1:-1])

    def remove(self, sensor_id: str) -> None:
        if sensor := self._sensors.pop(sensor_id, None):
            sensor.group.bank.remove(sensor.row)

    def overdue(self) -> list[str]:
        """The sensors that have been silent for long enough to be retired."""
        before_s = self.age_s - self._settings.retire_after_s
        return [name for name, s in self._sensors.items() if s.seen_at_age_s < before_s]

    def states(self) -> dict[str, int]:
        faulty = sum([not s.sensor_ok for s in self._sensors.values()])
        warming = sum([s.warming_up and s.sensor_ok for s in self._sensors.values()])
        return {"ok": len(self) - faulty - warming, "warming_up": warming, "faulty": faulty}

    def take_accuracy(self) -> list[Accuracy]:
        return [group.bank.take_accuracy() for group in self._groups.values()]

    def describe(self, sensor_id: str) -> dict[str, Any]:
        sensor = self._sensors[sensor_id]
        return sensor.group.bank.describe(sensor.row)
