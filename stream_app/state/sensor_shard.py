"""A partition of the forecasting agent's table."""

import logging
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from math import inf
from typing import Any

import msgspec
from msgspec import Struct, structs

from stream_app.errors import UserError
from stream_app.pipeline.reading import Origin, Reading, Unusable
from stream_app.pipeline.sensors import Outcome, SavedSensor, Sensors
from stream_app.settings import Settings, recorded
from stream_app.settings.values import show_duration
from stream_app.state import records
from stream_app.state.records import Record, pack
from stream_app.state.shard import Shard

log = logging.getLogger(__name__)


class Entry(Struct, array_like=True):
    """A step, with all that it read from outside: the clock, and the timers that fired."""

    readings: list[Reading]
    removed: list[str]
    now_s: float | None = None  # format 1 had no clock
    grace_s: int = 0
    released: list[str] = []

    @property
    def sensor_ids(self) -> list[str]:
        return [reading.sensor_id for reading in self.readings] + self.released

    def only(self, wanted: Callable[[str], bool]) -> "Entry":
        return structs.replace(
            self,
            readings=[reading for reading in self.readings if wanted(reading.sensor_id)],
            removed=list(filter(wanted, self.removed)),
            released=list(filter(wanted, self.released)),
        )


class Shared(Struct, array_like=True):
    interval_s: int
    newest_s: int
    age_s: int
    # A model took it from its readings, so any shorter --interval leaves each sensor at its own.
    interval_was_found: bool = False


decode_entry = msgspec.msgpack.Decoder(Entry).decode
decode_sensor = msgspec.msgpack.Decoder(SavedSensor).decode


class SensorShard(Shard):
    """Owns one partition's sensors, and journals each of their steps."""

    snapshot_bytes_a_reading = 900

    def __init__(self, settings: Settings, name: str) -> None:
        super().__init__(name)
        self.sensors = Sensors(settings)
        self._interval_s, self._grace_s = settings.interval_s, settings.grace_s
        self._settings, self._written_settings = recorded.record(settings), b""

    def __getitem__(self, sensor_id: str) -> dict[str, Any]:
        return self.sensors.describe(sensor_id)

    def __iter__(self) -> Iterator[str]:
        return iter(self.sensors)

    def __len__(self) -> int:
        return len(self.sensors)

    def process(
        self,
        readings: list[Reading],
        now_s: float = 0.0,
        origins: Sequence[Origin] = (),
        room: int = sys.maxsize,
    ) -> Outcome:
        """Take on at most `room` new sensors."""
        return self._take(Entry(readings, [], now_s, self._grace_s), origins, room)

    def release(self, sensor_ids: list[str], now_s: float) -> Outcome:
        """End these sensors' wait for the readings that are due by `now_s`."""
        return self._take(Entry([], [], now_s, self._grace_s, sensor_ids))

    def remove(self, sensor_ids: list[str]) -> None:
        self._take(Entry([], sensor_ids, 0.0))

    def _take(
        self, entry: Entry, origins: Sequence[Origin] = (), room: int = sys.maxsize
    ) -> Outcome:
        outcome = self._step(entry, origins, room)
        for block in outcome.blocks:
            for i in block.steps.failed.nonzero()[0]:
                self.faults += 1
                log.error("A model of sensor %r diverged, and is relearnt.", block.sensor_ids[i])
        if outcome.refused or entry.removed:
            # A replay has no limit on sensors. Other refusals recur in it, with their effects.
            entry = structs.replace(entry.only(self.sensors.__contains__), removed=entry.removed)
        if (stepped := entry.sensor_ids) or entry.removed:
            self._journal(pack(entry), stepped, entry.removed)
        return outcome

    def _step(self, entry: Entry, origins: Sequence[Origin], room: int) -> Outcome:
        """Adds the sensors that broke to the entry's `removed`."""
        step = self._step_apart if self.isolate_sensors else self._step_together
        outcome = step(entry, origins, room)
        for sensor_id in entry.removed:
            self.sensors.remove(sensor_id)
        return outcome

    def _step_together(self, entry: Entry, origins: Sequence[Origin], room: int) -> Outcome:
        if entry.now_s is None:
            return self.sensors.replay_format_1(entry.readings)
        if entry.released:
            return self.sensors.release(entry.released, entry.now_s)
        return self.sensors.process(entry.readings, room, entry.now_s, entry.grace_s, origins)

    def _step_apart(self, entry: Entry, origins: Sequence[Origin], room: int) -> Outcome:
        indexes, whole = (
            defaultdict[str, list[int]](list, {s: [] for s in entry.released}),
            Outcome(),
        )
        for index, reading in enumerate(entry.readings):
            indexes[reading.sensor_id].append(index)
        limit = len(self.sensors) + room
        for sensor_id, own in indexes.items():
            readings, its_origins = (
                [entry.readings[i] for i in own],
                [origins[i] for i in own if origins],
            )
            alone = structs.replace(entry, readings=readings, released=[] if own else [sensor_id])
            try:
                whole.extend(self._step_together(alone, its_origins, limit - len(self.sensors)))
            except Exception as error:
                self._report_fault(sensor_id, error)
                entry.removed = [*entry.removed, sensor_id]
                detail = f"The sensor's model failed on it, and starts afresh: {error!r}"
                for reading, origin in zip(readings, its_origins, strict=False):
                    reading.origin = origin
                whole.refused += [(r, Unusable("invalid", detail, sensor_id)) for r in readings]
        return whole

    def _replay(self, entry: bytes, due: Callable[[str], bool]) -> None:
        step = decode_entry(entry).only(due)
        self._step(step, (), sys.maxsize)
        self._mark(step.sensor_ids, step.removed)

    def take_changes(self, spare_bytes: float = inf) -> list[Record]:
        changes = super().take_changes(spare_bytes)
        if self._settings != self._written_settings:
            changes.append((records.SETTINGS, self._settings))
            self._written_settings = self._settings
        return changes

    def finish_restore(self, beat: Callable[[], None] = lambda: None) -> None:
        super().finish_restore(beat)
        self.sensors.take_accuracy()  # it was counted the first time

    def _save(self, sensor_id: str) -> bytes:
        return pack(self.sensors.save(sensor_id))

    def _load(self, sensor_id: str, state: bytes) -> None:
        self.sensors.load(sensor_id, decode_sensor(state))

    def _drop(self, sensor_id: str) -> None:
        self.sensors.remove(sensor_id)

    def _save_shared(self) -> bytes:
        return pack(Shared(self._interval_s, self.sensors.newest_s, self.sensors.age_s))

    def _load_shared(self, value: bytes) -> None:
        shared = msgspec.msgpack.decode(value, type=Shared)
        fits = shared.interval_was_found and self._interval_s < shared.interval_s
        if shared.interval_s != self._interval_s and not fits:
            was = show_duration(shared.interval_s)
            raise UserError(
                f"The state in {self.name} was learnt at --interval {was}, and cannot be kept at "
                f"{show_duration(self._interval_s)}. Keep {was}; or start afresh under another "
                "--prefix, and teach it with `roadcast replay --warm`."
            )
        self.sensors.newest_s, self.sensors.age_s = shared.newest_s, shared.age_s
