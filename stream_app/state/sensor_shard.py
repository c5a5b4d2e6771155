"""A partition of the forecasting agent's table."""

import logging
import sys
from collections import defaultdict
from collections.abc import Callable

import msgspec
from msgspec import Struct

from stream_app.errors import UserError
from stream_app.pipeline.reading import Reading, Unusable
from stream_app.pipeline.sensors import Outcome, SavedSensor, Sensors
from stream_app.settings import Settings
from stream_app.settings.values import show_duration
from stream_app.state.records import pack
from stream_app.state.shard import Shard

log = logging.getLogger(__name__)


class Entry(Struct, array_like=True):
    readings: list[Reading]
    removed: list[str]

    @property
    def sensor_ids(self) -> list[str]:
        return [reading.sensor_id for reading in self.readings]

    def only(self, wanted: Callable[[str], bool]) -> "Entry":
        readings = [reading for reading in self.readings if wanted(reading.sensor_id)]
        return Entry(readings, list(filter(wanted, self.removed)))


class Shared(Struct, array_like=True):
    interval_s: int
    newest_s: int
    age_s: int


decode_entry = msgspec.msgpack.Decoder(Entry).decode
decode_sensor = msgspec.msgpack.Decoder(SavedSensor).decode


class SensorShard(Shard):
    snapshot_bytes_a_reading = 900

    def __init__(self, settings: Settings, name: str, careful: bool = False) -> None:
        super().__init__(name, careful)
        self.sensors = Sensors(settings)
        self._interval_s = settings.interval_s

    def process(self, readings: list[Reading], room: int = sys.maxsize) -> Outcome:
        outcome, broken = self._step(readings, room)
        if outcome.refused:
            # A replay has no limit on sensors. Other refusals recur in it, with their effects.
            over = {i for i, refusal in outcome.refused if refusal.reason == "too_many_sensors"}
            readings = [reading for i, reading in enumerate(readings) if i not in over]
        if broken:
            readings = [reading for reading in readings if reading.sensor_id not in broken]
        if readings or broken:
            self._journal(pack(Entry(readings, broken)), [r.sensor_id for r in readings], broken)
        return outcome

    def remove(self, sensor_ids: list[str]) -> None:
        for sensor_id in sensor_ids:
            self.sensors.remove(sensor_id)
        self._journal(pack(Entry([], sensor_ids)), [], sensor_ids)

    def _step(self, readings: list[Reading], room: int) -> tuple[Outcome, list[str]]:
        outcome, broken = (
            self._step_apart(readings, room)
            if self.careful
            else (self.sensors.process(readings, room), [])
        )
        for block in outcome.blocks:
            for i in block.steps.failed.nonzero()[0]:
                self.faults += 1
                log.error("A model of sensor %r diverged, and is relearnt.", block.sensor_ids[i])
        return outcome, broken

    def _step_apart(self, readings: list[Reading], room: int) -> tuple[Outcome, list[str]]:
        indexes, whole, broken = defaultdict(list), Outcome(), []
        for index, reading in enumerate(readings):
            indexes[reading.sensor_id].append(index)
        limit = len(self.sensors) + room
        for sensor_id, own in indexes.items():
            try:
                part = self.sensors.process([readings[i] for i in own], limit - len(self.sensors))
            except Exception as error:
                self._report_fault(sensor_id, error)
                self.sensors.remove(sensor_id)
                broken.append(sensor_id)
                detail = f"The sensor's model failed on it, and starts afresh: {error!r}"
                whole.refused += [(i, Unusable("invalid", detail, sensor_id)) for i in own]
                continue
            whole.blocks += part.blocks
            whole.refused += [(own[i], refusal) for i, refusal in part.refused]
            whole.repeats += part.repeats
        return whole, broken

    def _replay(self, entry: bytes, due: Callable[[str], bool]) -> None:
        batch = decode_entry(entry).only(due)
        if self.careful:
            batch.removed += self._step_apart(batch.readings, sys.maxsize)[1]
        else:
            self.sensors.process(batch.readings)
        for sensor_id in batch.removed:
            self.sensors.remove(sensor_id)
        self._mark(batch.sensor_ids, batch.removed)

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
        if shared.interval_s != self._interval_s:
            was = show_duration(shared.interval_s)
            raise UserError(
                f"The state in {self.name} was learnt at --interval {was}, and cannot be kept at "
                f"{show_duration(self._interval_s)}. Keep {was}; or start afresh under another "
                "--prefix, and teach it with `roadcast replay --warm`."
            )
        self.sensors.newest_s, self.sensors.age_s = shared.newest_s, shared.age_s
