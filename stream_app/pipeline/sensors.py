"""A set of sensors, and the step from their readings to their forecasts."""

import sys
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from forecasters.bank import Accuracy, Bank, Spec, Steps
from forecasters.calendar import Calendar
from stream_app.errors import UserError
from stream_app.pipeline import model_config
from stream_app.pipeline.call import (
    DOUBTED,
    LEARN_ONLY,
    PUBLISHED,
    UNCONFIRMED,
    Call,
    Move,
    Preview,
)
from stream_app.pipeline.confirm import Confirmer
from stream_app.pipeline.intervals import Timeline
from stream_app.pipeline.lanes import Lanes
from stream_app.pipeline.reading import Origin, Reading, Repeat, Unusable
from stream_app.pipeline.reorder import ReorderBuffer
from stream_app.pipeline.sequencer import Sequencer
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
    unconfirmed: NDArray[np.bool_]  # the sensor's next reading may show its time to be wrong


@dataclass
class Outcome:
    """Each sensor's intervals are in order, from block to block."""

    blocks: list[Block] = field(default_factory=list)
    refused: list[tuple[Reading, Unusable]] = field(default_factory=list)
    repeats: int = 0
    notices: list[tuple[str, str]] = field(default_factory=list)  # by sensor, for the log

    def extend(self, other: "Outcome") -> None:
        self.blocks += other.blocks
        self.refused += other.refused
        self.repeats += other.repeats
        self.notices += other.notices


@dataclass(eq=False)
class _Group:
    """Sensors that one kernel call can step."""

    own: SensorSettings
    bank: Bank
    calendar: Calendar
    # Gathered for the next call: ids, and (row, flags, *interval) for each.
    ids: list[str] = field(default_factory=list)
    due: list[float] = field(default_factory=list)


class _Sensor(Struct, gc=False):
    group: _Group
    row: int
    sequencer: Sequencer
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
    sequencer: Sequencer | None = None  # since format 2, and with the lanes


class Sensors:
    """Owns the sensors of one partition, or of one backtest: each one's sequencer and models.

    `process` is called with each batch of readings, and `release` for the sensors that are `due`.
    """

    def __init__(self, settings: Settings) -> None:
        model_config.check(settings)
        self._settings = settings
        self._groups: dict[tuple[SensorSettings, int, bool], _Group] = {}
        self._default = settings.for_rule(None)
        self._sensors: dict[str, _Sensor] = {}
        self._waiting: dict[str, ReorderBuffer] = {}  # those that hold readings, oldest first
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

    def process(
        self,
        readings: list[Reading],
        room: int = sys.maxsize,
        now_s: float = 0.0,
        grace_s: int | None = None,
        origins: Sequence[Origin] = (),
    ) -> Outcome:
        """Step the sensors through these readings, taking on at most `room` new ones.

        Without `grace_s` they are known to be in time order. With `origins`, one for each, a
        reading that is refused now or later carries its own.
        """
        call, blocks = self._begin(now_s, grace_s), list[Block]()
        sensors, unsteady = self._sensors, {}
        for index, reading in enumerate(readings):
            sensor_id = reading.sensor_id
            try:
                if (sensor := sensors.get(sensor_id)) is None:
                    sensor = self._take_on(reading, room)
                    room -= 1
                if reading.start_s > self.newest_s:
                    self._advance_to(reading.start_s)
                sensor.seen_at_age_s = self.age_s
                intervals = sensor.sequencer.follow_on(reading)
            except (Repeat, Unusable) as why:
                call.arrived = (reading, origins[index]) if origins else None
                call.refuse(reading, why)
                continue
            if intervals is None:
                call.arrived = (reading, origins[index]) if origins else None
                call.zone, unsteady[sensor_id] = sensor.group.own.timezone, sensor
                sensor.sequencer.add(reading, call)
                self._carry_out(sensor_id, sensor, call, blocks)
                continue
            group = sensor.group
            for interval in intervals:
                group.ids.append(sensor_id)
                group.due += (sensor.row, reading.learn_only, *interval)
        return self._end(unsteady, call, blocks)

    def due(self, now_s: float) -> list[str]:
        """The sensors with a reading whose wait is over."""
        return [name for name, buffer in self._waiting.items() if buffer.due_s <= now_s]

    def held(self) -> dict[str, int]:
        """How many readings wait, by sensor, from the one that has waited longest."""
        return {name: len(buffer.held) for name, buffer in self._waiting.items()}

    def held_bytes(self) -> int:
        return sum([buffer.size for buffer in self._waiting.values()])

    def release(self, sensor_ids: list[str], now_s: float) -> Outcome:
        """Use or refuse the readings of these sensors that are due by `now_s`."""
        call, blocks = self._begin(now_s, 1), list[Block]()
        released = {name: self._sensors[name] for name in sensor_ids if name in self._sensors}
        for sensor_id, sensor in released.items():
            call.zone = sensor.group.own.timezone
            sensor.sequencer.release(call)
            self._carry_out(sensor_id, sensor, call, blocks)
        return self._end(released, call, blocks)

    def replay_format_1(self, readings: list[Reading]) -> Outcome:
        """Redo a journal entry of that format, under the rules that it was written by."""
        call, blocks = self._begin(0.0, 0), list[Block]()
        for reading in readings:
            sensor = self._sensors.get(reading.sensor_id) or self._take_on(reading, 1)
            self._advance_to(max(reading.start_s, self.newest_s))
            sensor.seen_at_age_s = self.age_s
            sensor.sequencer.add_as_format_1(reading, call)
            self._carry_out(reading.sensor_id, sensor, call, blocks)
        return self._end({}, call, blocks)

    def _begin(self, now_s: float, grace_s: int | None) -> Call:
        for group in self._groups.values():  # what a call that raised has left
            group.ids, group.due = [], []
        return Call(self._settings.interval_s, now_s, grace_s)

    def _advance_to(self, start_s: int) -> None:
        self.age_s += min(start_s - self.newest_s, 3600)
        self.newest_s = start_s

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
        sensor = _Sensor(group, group.bank.add(), Sequencer(Confirmer(timeline)))
        self._sensors[reading.sensor_id] = sensor
        return sensor

    def _end(self, unsteady: dict[str, _Sensor], call: Call, blocks: list[Block]) -> Outcome:
        call.arrived, previews = None, []
        for sensor_id, sensor in unsteady.items():
            call.zone = sensor.group.own.timezone
            sensor.sequencer.end_batch(call)
            if call.actions and isinstance(last := call.actions[-1], Preview):
                previews.append((sensor_id, last))  # all together, when the models have learnt
                call.actions.pop()
            self._carry_out(sensor_id, sensor, call, blocks)
            if buffer := sensor.sequencer.buffer:
                self._waiting[sensor_id] = buffer
            else:
                self._waiting.pop(sensor_id, None)
        for group in self._groups.values():
            blocks += self._step(group)
        blocks += self._preview(previews)
        return Outcome(blocks, call.refused, call.repeats, call.notices)

    def _carry_out(self, sensor_id: str, sensor: _Sensor, call: Call, blocks: list[Block]) -> None:
        for action in call.actions:
            group = sensor.group
            if isinstance(action, Preview):
                blocks += self._step(group) + self._preview([(sensor_id, action)])
            elif isinstance(action, Move):
                blocks += self._step(group)
                sensor.group = self._group(group.own, action.interval_s)
                old_row, sensor.row = sensor.row, sensor.group.bank.adopt(group.bank, sensor.row)
                group.bank.remove(old_row)
            else:
                group.ids.append(sensor_id)
                group.due += (sensor.row, action[0], *action[1])
        call.actions.clear()

    def _preview(self, previews: list[tuple[str, Preview]]) -> list[Block]:
        """Step copies of these sensors, in banks whose errors are not counted."""
        copies: dict[_Group, list[int]] = {}
        for sensor_id, (interval_s, intervals) in previews:
            sensor = self._sensors[sensor_id]
            group = self._group(sensor.group.own, interval_s, for_copies=True)
            row = group.bank.adopt(sensor.group.bank, sensor.row)
            copies.setdefault(group, []).append(row)
            for flags, interval in intervals:
                group.ids.append(sensor_id)
                group.due += (row, flags, *interval)
        blocks = [block for group in copies for block in self._step(group)]
        for group, rows in copies.items():
            for row in rows:
                group.bank.remove(row)
        return blocks

    def _step(self, group: _Group) -> list[Block]:
        if not group.ids:
            return []
        ids, due = group.ids, np.array(group.due, np.float64).reshape(-1, 6).T.copy()
        group.ids, group.due = [], []
        rows, flags, start_s = due[:3].astype(np.int64)
        count, occupancy_pct, speed_km_h = due[3:]
        steps = group.bank.step(rows, start_s, count, occupancy_pct, speed_km_h, group.calendar)
        if flags.max() > LEARN_ONLY:
            doubted = flags & DOUBTED > 0
            steps.sensor_ok[doubted] = False
            steps.scores["band_error"][doubted] = steps.scores["noise"][doubted] = 0  # no alerts
            new = np.flatnonzero(flags & PUBLISHED == 0)
            ids, steps = [ids[i] for i in new.tolist()], Steps(*(array[new] for array in steps))
            flags, start_s, occupancy_pct, speed_km_h = (
                array[new] for array in (flags, start_s, occupancy_pct, speed_km_h)
            )
        states = zip(ids, steps.sensor_ok.tolist(), steps.warming_up.tolist(), strict=True)
        for sensor_id, sensor_ok, warming_up in states:
            sensor = self._sensors[sensor_id]
            sensor.sensor_ok, sensor.warming_up = sensor_ok, warming_up
        learn_only, unconfirmed = flags & LEARN_ONLY > 0, flags & UNCONFIRMED > 0
        measured = occupancy_pct, speed_km_h
        block = Block(group.bank.spec, ids, start_s, learn_only, *measured, steps, unconfirmed)
        return [block] if ids else []

    def _own_settings(self, sensor_id: str) -> SensorSettings:
        return self._settings.for_sensor(sensor_id) if self._settings.rules else self._default

    def _group(self, own: SensorSettings, interval_s: int, for_copies: bool = False) -> _Group:
        if (key := (own, interval_s, for_copies)) not in self._groups:
            spec = model_config.spec_for(self._settings, own, interval_s)
            calendar = model_config.calendar_for(own.timezone, own.holidays, own.extra_holidays)
            self._groups[key] = _Group(own, Bank(spec), calendar)
        return self._groups[key]

    def save(self, sensor_id: str) -> SavedSensor:
        s = self._sensors[sensor_id]
        timeline, filters = s.sequencer.confirmer.timeline, s.group.bank.dump(s.row)
        status = s.seen_at_age_s, s.sensor_ok, s.warming_up
        return SavedSensor(s.group.own.timezone, timeline, None, *status, filters, s.sequencer)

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
        sequencer = saved.sequencer or Sequencer(Confirmer(saved.timeline), saved.lanes)
        status = saved.seen_at_age_s, saved.sensor_ok, saved.warming_up
        self._sensors[sensor_id] = _Sensor(
            group, group.bank.load(saved.filters), sequencer, *status
        )
        if sequencer.buffer:
            self._waiting[sensor_id] = sequencer.buffer

    def remove(self, sensor_id: str) -> None:
        self._waiting.pop(sensor_id, None)
        if sensor := self._sensors.pop(sensor_id, None):
            sensor.group.bank.remove(sensor.row)

    def overdue(self) -> list[str]:
        """The sensors that have been silent for long enough to be retired."""
        before_s = self.age_s - self._settings.retire_after_s
        return [name for name, s in self._sensors.items() if s.seen_at_age_s < before_s]

    def states(self, silent: Container[str] = ()) -> dict[str, int]:
        sound = [s.warming_up for n, s in self._sensors.items() if s.sensor_ok and n not in silent]
        warming = sum(sound)
        return {"ok": len(sound) - warming, "warming_up": warming, "faulty": len(self) - len(sound)}

    def take_accuracy(self) -> list[Accuracy]:
        return [g.bank.take_accuracy() for (_, _, copies), g in self._groups.items() if not copies]

    def describe(self, sensor_id: str) -> dict[str, Any]:
        sensor = self._sensors[sensor_id]
        described, confirmer = sensor.group.bank.describe(sensor.row), sensor.sequencer.confirmer
        if any(r.interval_s >= confirmer.timeline.interval_s for r in confirmer.unconfirmed):
            described["readings"] += len(confirmer.unconfirmed)
        return described

    def last_reading(self, sensor_id: str) -> Reading | None:
        return self._sensors[sensor_id].sequencer.confirmer.last
