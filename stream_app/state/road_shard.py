"""A partition of the road agent's table."""

import time
from collections.abc import Callable, Iterator
from math import inf
from typing import Any

import msgspec
from msgspec import Struct

from stream_app.roads.stage import RoadInput, RoadOutcome, Roads, SavedRoad
from stream_app.roads.waits import Waits
from stream_app.settings import Settings
from stream_app.state.parts import Parts
from stream_app.state.records import Record, pack
from stream_app.state.shard import Shard


class RoadEntry(Struct, array_like=True):
    inputs: list[RoadInput]

    @property
    def sensor_ids(self) -> list[str]:
        """The table's keys, under the name that every table's entries have for them."""
        return [given.key for given in self.inputs]

    @property
    def removed(self) -> list[str]:
        return [given.key for given in self.inputs if given.removed]

    def only(self, wanted: Callable[[str], bool]) -> "RoadEntry":
        return RoadEntry([given for given in self.inputs if wanted(given.key)])


decode_road_entry = msgspec.msgpack.Decoder(RoadEntry).decode
_decode_road = msgspec.msgpack.Decoder(SavedRoad).decode


class RoadShard(Shard):
    """Owns one partition's roads and their waits, and journals each of their inputs.

    Its keys are those of `RoadPlans`. A road's snapshot may take many records.
    """

    snapshot_bytes_a_reading = 600

    def __init__(self, settings: Settings, name: str) -> None:
        super().__init__(name)
        self.roads = Roads()
        self.waits = Waits(self.roads, settings.grace_s)
        self._parts = Parts()
        self._found: dict[bytes, bytes] = {}  # while restoring

    def __getitem__(self, key: str) -> dict[str, dict[str, Any]]:
        return self.roads.states[key].describe()

    def __iter__(self) -> Iterator[str]:
        return iter(self.roads)

    def __len__(self) -> int:
        return len(self.roads.states)

    def process(self, inputs: list[RoadInput], now_s: float) -> RoadOutcome:
        """Each key may have one input."""
        outcome, entry = self._step(inputs)
        if entry.inputs:
            stepped = [
                key for one in entry.inputs for key in [one.key] * (len(one.observations) or 1)
            ]
            self._journal(pack(entry), stepped, entry.removed)
        for given in inputs:
            self.waits.begin(given.key, given.observations, now_s)
        return outcome

    def _step(self, inputs: list[RoadInput]) -> tuple[RoadOutcome, RoadEntry]:
        """The outcome, and the inputs as they took effect."""
        outcome, entry = RoadOutcome(), RoadEntry([])
        for given in inputs:
            try:
                self.roads.apply(given, outcome)
            except Exception as error:
                if not self.isolate_sensors:
                    raise
                self._report_fault(given.key, error)
                self.roads.apply(given := RoadInput(given.key, removed=True), outcome)
            entry.inputs.append(given)
        return outcome, entry

    def take_changes(self, spare_bytes: float = inf) -> list[Record]:
        return list(self._parts.split(super().take_changes(spare_bytes)))

    def restore(self, key: bytes, value: bytes | None) -> None:
        """A value's parts may come in any order, so all are kept until the end."""
        if value is None:
            self._found.pop(key, None)
        else:
            self._found[key] = value

    def finish_restore(self, beat: Callable[[], None] = lambda: None) -> None:
        for key, value in self._parts.joined(self._found):
            super().restore(key, value)
            beat()
        super().finish_restore(beat)
        self.waits.begin_all(time.time())

    def _replay(self, entry: bytes, due: Callable[[str], bool]) -> None:
        _, done = self._step(decode_road_entry(entry).only(due).inputs)
        self._mark(done.sensor_ids, done.removed)

    def _save(self, sensor_id: str) -> bytes:
        return pack(self.roads.save(sensor_id))

    def _load(self, sensor_id: str, state: bytes) -> None:
        self.roads.load(sensor_id, _decode_road(state))

    def _drop(self, sensor_id: str) -> None:
        self.roads.states.pop(sensor_id, None)

    def _save_shared(self) -> bytes:
        return b""  # roads have nothing in common

    def _load_shared(self, value: bytes) -> None: ...
