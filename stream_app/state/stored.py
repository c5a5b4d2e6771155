"""The state of one prefix as Kafka holds it, seen from outside the workers."""

from collections import defaultdict
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any, TypeVar, get_args

from stream_app.errors import UserError
from stream_app.kafka.client import connect, new_consumer, new_producer
from stream_app.kafka.offsets import TP, bounds, committed_offsets, read_whole
from stream_app.kafka.routing import Routed, owner
from stream_app.kafka.topics import Topics, partition_counts
from stream_app.pipeline.alerts import Alerts
from stream_app.pipeline.encode import utc
from stream_app.pipeline.sensors import Sensors
from stream_app.settings import Settings
from stream_app.settings.values import is_pattern
from stream_app.state import carried, records
from stream_app.state.alert_shard import AlertShard
from stream_app.state.archive import TableName
from stream_app.state.road_shard import RoadShard
from stream_app.state.sensor_shard import SensorShard, decode_entry
from stream_app.state.workers_settings import workers_settings

S = TypeVar("S", SensorShard, AlertShard, RoadShard)
_RECORD_BYTES = 400_000


class Stored:
    """Reads the changelogs for the `state` commands. It joins no group, so workers may run."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._admin = settings, connect(settings)
        self.topics = Topics(settings.prefix)
        counts, _ = partition_counts(self._admin, settings)
        if not counts.keys() >= set(self.topics.changelogs()):
            raise UserError(
                f"Kafka at {settings.broker} has no state under --prefix {settings.prefix}. "
                "`roadcast run` creates it."
            )
        self.partitions, self._counts = counts[self.topics.sensors_changelog], counts

    def tables(self, partition: int) -> dict[TableName, dict[bytes, bytes]]:
        """The records of every table in one partition."""
        names = [
            name for name in get_args(TableName) if self.topics.changelog(name) in self._counts
        ]
        first, *others = names
        found = self.read(self.topics.changelog(first), partition)
        rest = {name: self.read(self.topics.changelog(name), partition) for name in others}
        carried.unpack(found, rest)
        return {first: found, **rest}

    def read(self, topic: str, partition: int) -> dict[bytes, bytes]:
        """A changelog partition as compaction would leave it."""
        found: dict[bytes, bytes] = {}
        tps = [TP(topic, partition)] if partition < self._counts[topic] else []
        for _, key, value in read_whole(self._settings, bounds(self._admin, tps)):
            if value is None:
                found.pop(key, None)
            else:
                found[key] = value
        return found

    def describe(self, only: str | None = None) -> Iterator[dict[str, Any]]:
        """Every sensor, or one."""
        wanted = range(self.partitions) if only is None else [owner(only, self.partitions)]
        on_roads = self._on_roads()
        for partition in wanted:
            sensors, alerts = self._restored(partition)
            for sensor_id in sorted(sensors):
                if only in (None, sensor_id):
                    saved = sensors.save(sensor_id)
                    last = sensors.last_reading(sensor_id)
                    yield {
                        "sensor_id": sensor_id,
                        "partition": partition,
                        "timezone": saved.zone,
                        "interval_s": saved.timeline.interval_s,
                        "last_reading": last and utc(last.start_s),
                        "open_alerts": alerts.open_causes(sensor_id),
                        "state_bytes": len(saved.filters),
                        **sensors.describe(sensor_id),
                        **on_roads.get(sensor_id, {}),
                    }

    def matching(self, pattern: str) -> list[str]:
        """The sensor that has this id, else those that it matches as a shell pattern."""
        if pattern in self._sensor_ids(owner(pattern, self.partitions)):
            return [pattern]
        partitions = range(self.partitions) if is_pattern(pattern) else ()
        found = [s for p in partitions for s in self._sensor_ids(p) if fnmatchcase(s, pattern)]
        if not found:
            raise unknown(pattern)
        return sorted(found)

    def forget(self, sensor_ids: list[str]) -> None:
        """Ask the sensors' workers to drop them: only the owner may write to its changelog."""
        by_owner = defaultdict(list)
        for sensor_id in sensor_ids:
            by_owner[owner(sensor_id, self.partitions)].append(sensor_id)
        named = {"transactional.id": f"{self._settings.prefix}-forget"}
        producer = new_producer(self._settings, named)
        producer.init_transactions(30)
        producer.begin_transaction()
        for partition, ids in by_owner.items():
            step = max(_RECORD_BYTES // max(len(name.encode()) + 5 for name in ids), 1)
            for start in range(0, len(ids), step):
                request = records.pack(Routed(forget=ids[start : start + step]))
                producer.produce(self.topics.routed, request, None, partition)
        producer.commit_transaction(30)

    def unread(self) -> int:
        """The offsets of input that this state does not yet hold."""
        internal = self.topics.routed, self.topics.scores, self.topics.by_road
        inputs = self.topics.readings, *(topic for topic in internal if topic in self._counts)
        tps = [TP(topic, p) for topic in inputs for p in range(self._counts.get(topic, 0))]
        held = bounds(self._admin, tps)
        self.workers()  # names a missing ACL, where `committed` would only time out
        consumer = new_consumer(self._settings, {"group.id": self._settings.prefix})
        try:
            done = committed_offsets(consumer, tps, 20)
        finally:
            consumer.close()
        return sum(len(range(max(done[tp].offset, held[tp].start), held[tp].stop)) for tp in tps)

    def workers(self) -> int:
        group = self._settings.prefix
        described = self._admin.describe_consumer_groups([group], request_timeout=20)
        return len(described[group].result().members)

    def _sensor_ids(self, partition: int) -> set[str]:
        """Found without running a model, and so under any settings."""
        found, start = self.read(self.topics.sensors_changelog, partition), len(records.SENSOR)
        journalled: set[str] = set()
        for entry in map(decode_entry, records.journal_of(found).values()):
            journalled.update(entry.sensor_ids)
            journalled.difference_update(entry.removed)
        return journalled | {k[start:].decode() for k in found if k.startswith(records.SENSOR)}

    def _on_roads(self) -> dict[str, dict[str, Any]]:
        """What the road level knows of each sensor. Its road may be in any partition."""
        changelog, states = self.topics.changelog("roads"), []
        for partition in range(self._counts.get(changelog, 0)):
            shard = RoadShard(self._settings, str(TP(changelog, partition)))
            roads = _restore(shard, self.tables(partition)["roads"]).roads.states.values()
            states += [(road.aligner.released_s, road.describe()) for road in roads]
        # A sensor that has moved may still be in the state of its old road.
        states.sort(key=lambda state: state[0])
        return {sensor_id: about for _, sensors in states for sensor_id, about in sensors.items()}

    def _restored(self, partition: int) -> tuple[Sensors, Alerts]:
        found = self.tables(partition)
        settings = workers_settings(self._settings, found["sensors"])
        sensors = SensorShard(settings, str(TP(self.topics.sensors_changelog, partition)))
        alerts = AlertShard(settings, str(TP(self.topics.alerts_changelog, partition)))
        return _restore(sensors, found["sensors"]).sensors, _restore(alerts, found["alerts"]).alerts


def _restore(shard: S, found: dict[bytes, bytes]) -> S:
    for key, value in found.items():
        shard.restore(key, value)
    shard.finish_restore()
    return shard


def unknown(sensor_id: str) -> UserError:
    return UserError(f"There is no sensor {sensor_id!r}. `roadcast state list` names them.")
