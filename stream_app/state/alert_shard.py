"""A partition of the alerting agent's table."""

from collections.abc import Callable, Iterator

import msgspec

from stream_app.events import Alert
from stream_app.pipeline.activity import Activity
from stream_app.pipeline.alerts import Alerts, SavedWatch
from stream_app.pipeline.scores import Scores
from stream_app.settings import Settings
from stream_app.state.records import pack
from stream_app.state.shard import Shard

decode_scores = msgspec.msgpack.Decoder(Scores).decode
_decode_watch = msgspec.msgpack.Decoder(SavedWatch).decode


class AlertShard(Shard):
    """Owns one partition's alerts, and journals the scores that they follow from."""

    snapshot_bytes_a_reading = 20

    def __init__(self, settings: Settings, name: str) -> None:
        super().__init__(name)
        self.alerts = Alerts(settings)

    def __getitem__(self, sensor_id: str) -> list[str]:
        if sensor_id not in self.alerts:
            raise KeyError(sensor_id)
        return self.alerts.open_causes(sensor_id)

    def __iter__(self) -> Iterator[str]:
        return iter(self.alerts)

    def __len__(self) -> int:
        return sum(1 for _ in self.alerts)

    def process(self, scores: Scores) -> list[Alert]:
        events, scores = self._step(scores)
        self._shared_changed = True
        if scores.sensor_ids or scores.removed:
            self._journal(pack(scores), scores.sensor_ids, scores.removed)
        return events

    def call_silent(self, silent: dict[str, int]) -> list[Alert]:
        """Open alerts for these of `alerts.silent()`."""
        events = self.alerts.sweep(silent)
        for sensor_id in silent:
            self._snapshot(sensor_id)  # no journal entry would redo this
        return events

    def _step(self, scores: Scores) -> tuple[list[Alert], Scores]:
        """The alerts, and the scores as they took effect."""
        if not self.isolate_sensors:
            return self.alerts.process(scores), scores
        events, broken = self.alerts.process(Scores(activity=scores.activity)), []
        for sensor_id in dict.fromkeys(scores.sensor_ids + scores.removed):
            try:
                events += self.alerts.process(scores.only(sensor_id.__eq__))
            except Exception as error:
                self._report_fault(sensor_id, error)
                self.alerts.drop(sensor_id)
                broken.append(sensor_id)
        scores = scores.only(lambda sensor_id: sensor_id not in broken)
        scores.removed += broken
        return events, scores

    def _replay(self, entry: bytes, due: Callable[[str], bool]) -> None:
        _, scores = self._step(decode_scores(entry).only(due))
        self._mark(scores.sensor_ids, scores.removed)

    def _save(self, sensor_id: str) -> bytes:
        return pack(self.alerts.save(sensor_id))

    def _load(self, sensor_id: str, state: bytes) -> None:
        self.alerts.load(sensor_id, _decode_watch(state))

    def _drop(self, sensor_id: str) -> None:
        self.alerts.drop(sensor_id)

    def _save_shared(self) -> bytes:
        return pack(self.alerts.activity)

    def _load_shared(self, value: bytes) -> None:
        self.alerts.activity = msgspec.msgpack.decode(value, type=Activity)
