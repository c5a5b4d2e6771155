"""Take partitions over from their last owner, and write what the next one will need."""

import logging
import time
import uuid
from typing import Any

from confluent_kafka import Consumer, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient

from stream_app.kafka.offsets import TP, bounds, read_whole
from stream_app.kafka.topics import Topics
from stream_app.observe.status import Status
from stream_app.runtime.faust_app import Table
from stream_app.runtime.outbox import Outbox
from stream_app.runtime.positions import Positions
from stream_app.runtime.writer import Writer
from stream_app.settings import Settings
from stream_app.state.shard import Shard

log = logging.getLogger(__name__)


class Ownership:
    """A transaction that changes a shard commits its anchor's offset with a new random mark.

    So a shard in memory is current exactly if the committed mark is the one that it last saw,
    and a rebalance restores only what another worker has touched.
    """

    def __init__(
        self, settings: Settings, admin: AdminClient, tables: list[Table[Any]], status: Status
    ) -> None:
        self._settings, self._admin, self._tables, self._status = settings, admin, tables, status
        self._marks: dict[TP, str | None] = {}
        self._topic_ids: dict[str, str] = {}

    def take(
        self, assigned: set[TP], consumer: Consumer, writer: Writer, careful: bool
    ) -> dict[TP, int]:
        """Restore the shards of these partitions. Returns where to read each from."""
        first = self._tables[0]
        owned = {tp.partition for tp in assigned if tp.topic == first.anchor}
        writer.take_over(owned, owned - first.shards.keys())
        # This waits for any transaction that holds these offsets, so the last owner is done.
        committed = _committed(consumer, assigned)
        self._topic_ids = self._ids_of([topic for t in self._tables for topic in t.inputs])
        new: dict[TP, Shard] = {}
        for table in self._tables:
            anchors = {tp.partition: tp for tp in assigned if tp.topic == table.anchor}
            for partition in list(table.shards):
                anchor = anchors.get(partition)
                if anchor is None or committed[anchor].metadata != self._marks[anchor]:
                    del table.shards[partition]
            for partition in anchors.keys() - table.shards.keys():
                changelog = table.changelog(partition)
                shard = new[changelog] = table.shards[partition] = table.new_shard(str(changelog))
                shard.careful = careful
        self._restore(new)
        for table in self._tables:
            for partition, shard in table.shards.items():
                if committed[TP(table.anchor, partition)].metadata and not shard.offsets:
                    log.error("%s has lost its state, and learns afresh.", shard.name)
                    shard.faults += 1
        self._marks = {tp: offset.metadata for tp, offset in committed.items()}
        held = bounds(self._admin, assigned)
        return {tp: self._start(tp, committed[tp].offset, held[tp]) for tp in assigned}

    def seal(self, outbox: Outbox, positions: Positions) -> None:
        """Add the changelog records and the offsets that go with the outbox's events."""
        mark, scores = uuid.uuid4().hex, Topics(self._settings.prefix).scores
        moved = {tp for tp in positions.uncommitted if outbox.with_alerts or tp.topic != scores}
        for table in (t for t in self._tables if outbox.with_alerts or t.anchor != scores):
            for partition, shard in table.shards.items():
                inputs = [tp for t in table.inputs if (tp := TP(t, partition)) in positions.next]
                if shard.changed or not moved.isdisjoint(inputs):
                    shard.offsets = {self._topic_ids[tp.topic]: positions.next[tp] for tp in inputs}
                    table.write_changes(partition, outbox)
                    moved.add(inputs[0])
                    self._marks[inputs[0]] = mark
        outbox.offsets = [TopicPartition(*tp, positions.next[tp], mark) for tp in moved]
        positions.uncommitted -= moved

    def _restore(self, shards: dict[TP, Shard]) -> None:
        if not shards:
            return
        started_s, beat = time.monotonic(), self._status.beat
        for tp, key, value in read_whole(self._settings, bounds(self._admin, shards), beat):
            shards[tp].restore(key, value)
        for shard in shards.values():
            shard.finish_restore(beat)
        self._status.last_restore_s = time.monotonic() - started_s

    def _start(self, tp: TP, offset: int, held: range) -> int:
        if offset < 0:
            offset = self._remembered(tp, held.start)
        if offset < held.start:
            log.error(
                "Kafka deleted %d messages of %s before they were read. Raise its retention.",
                held.start - offset, tp,
            )  # fmt: skip
            self._status.count("lost_messages", held.start - offset)
        elif offset > held.stop:
            log.error("%s ends before what was read of it; reading it again from its start.", tp)
        else:
            return offset
        return held.start

    def _remembered(self, tp: TP, default: int) -> int:
        for table in self._tables:
            if tp.topic in table.inputs and tp.partition in table.shards:
                offsets: dict[str, int] = table.shards[tp.partition].offsets
                return offsets.get(self._topic_ids[tp.topic], default)
        return default

    def _ids_of(self, topics: list[str]) -> dict[str, str]:
        """A topic that was deleted and made again has another id, and other offsets."""
        described = self._admin.describe_topics(TopicCollection(topics), request_timeout=10)
        return {name: str(future.result().topic_id) for name, future in described.items()}


def _committed(consumer: Consumer, assigned: set[TP]) -> dict[TP, TopicPartition]:
    found = consumer.committed([TopicPartition(*tp) for tp in assigned], 60) if assigned else []
    for offset in found:
        if offset.error:
            raise KafkaException(offset.error)
    return {TP(offset.topic, offset.partition): offset for offset in found}
