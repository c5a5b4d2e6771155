"""The state of one prefix as Kafka holds it, seen from outside the workers."""

from collections.abc import Iterator
from typing import Any, TypeVar

from confluent_kafka import Consumer, Producer, TopicPartition

from stream_app.errors import UserError
from stream_app.kafka.client import client_config, connect, producer_config
from stream_app.kafka.offsets import TP, bounds, read_whole
from stream_app.kafka.routing import Routed, owner
from stream_app.kafka.topics import Topics, partition_counts
from stream_app.pipeline.encode import utc
from stream_app.settings import Settings
from stream_app.state import records
from stream_app.state.alert_shard import AlertShard
from stream_app.state.sensor_shard import SensorShard, decode_entry

S = TypeVar("S", SensorShard, AlertShard)


class Stored:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._admin = settings, connect(settings)
        self.topics = Topics(settings.prefix)
        counts, _ = partition_counts(self._admin, settings)
        if not counts.keys() >= set(self.topics.changelogs() + self.topics.inputs()):
            raise UserError(
                f"Kafka at {settings.broker} has no state under --prefix {settings.prefix}. "
                "`roadcast run` creates it."
            )
        self.partitions = counts[self.topics.sensors_changelog]

    def read(self, topic: str, partition: int) -> dict[bytes, bytes]:
        """A changelog partition as compaction would leave it."""
        found: dict[bytes, bytes] = {}
        for _, key, value in read_whole(
            self._settings, bounds(self._admin, [TP(topic, partition)])
        ):
            if value is None:
                found.pop(key, None)
            else:
                found[key] = value
        return found

    def describe(self, only: str | None = None) -> Iterator[dict[str, Any]]:
        """Every sensor, or one."""
        wanted = range(self.partitions) if only is None else [owner(only, self.partitions)]
        for partition in wanted:
            sensors = self._restored(SensorShard, self.topics.sensors_changelog, partition).sensors
            alerts = self._restored(AlertShard, self.topics.alerts_changelog, partition).alerts
            for sensor_id in sorted(sensors):
                if only in (None, sensor_id):
                    saved = sensors.save(sensor_id)
                    last = saved.timeline.last
                    yield {
                        "sensor_id": sensor_id,
                        "partition": partition,
                        "timezone": saved.zone,
                        "interval_s": saved.timeline.interval_s,
                        "last_reading": last and utc(last.start_s),
                        "open_alerts": alerts.open_causes(sensor_id),
                        "state_bytes": len(saved.filters),
                        **sensors.describe(sensor_id),
                    }

    def forget(self, sensor_id: str) -> None:
        """Ask the sensor's worker to drop it: only the owner may write to its changelog."""
        partition = owner(sensor_id, self.partitions)
        found = self.read(self.topics.sensors_changelog, partition)
        known = records.SENSOR + sensor_id.encode() in found
        for entry in () if known else map(decode_entry, records.journal_of(found).values()):
            known = (known or sensor_id in entry.sensor_ids) and sensor_id not in entry.removed
        if not known:
            raise unknown(sensor_id)
        named = {"transactional.id": f"{self._settings.prefix}-forget"}
        producer = Producer(producer_config(self._settings) | named)
        producer.init_transactions(30)
        producer.begin_transaction()
        producer.produce(
            self.topics.routed, records.pack(Routed(forget=[sensor_id])), None, partition
        )
        producer.commit_transaction(30)

    def unread(self) -> int:
        """The offsets of input that this state does not yet hold."""
        tps = [TP(topic, p) for topic in self.topics.inputs() for p in range(self.partitions)]
        held = bounds(self._admin, tps)
        self.workers()  # names a missing ACL, where `committed` would only time out
        consumer = Consumer(client_config(self._settings) | {"group.id": self._settings.prefix})
        try:
            done = consumer.committed([TopicPartition(*tp) for tp in tps], 20)
        finally:
            consumer.close()
        return sum(
            len(range(max(at.offset, held[tp].start), held[tp].stop))
            for tp, at in zip(tps, done, strict=True)
        )

    def workers(self) -> int:
        group = self._settings.prefix
        described = self._admin.describe_consumer_groups([group], request_timeout=20)
        return len(described[group].result().members)

    def _restored(self, kind: type[S], topic: str, partition: int) -> S:
        shard = kind(self._settings, str(TP(topic, partition)))
        for key, value in self.read(topic, partition).items():
            shard.restore(key, value)
        shard.finish_restore()
        return shard


def unknown(sensor_id: str) -> UserError:
    return UserError(f"There is no sensor {sensor_id!r}. `roadcast state list` names them.")
