"""The unit that workers share out: one partition of every table, and the offsets behind it."""

import logging
import time
from collections.abc import Callable

import msgspec

from stream_app.errors import UserError
from stream_app.kafka.offsets import TP
from stream_app.kafka.topics import Topics, other_partition_count
from stream_app.runtime.outbox import Outgoing
from stream_app.runtime.topology import Topology
from stream_app.settings import Settings
from stream_app.state import records
from stream_app.state.carried import Carried
from stream_app.state.records import Position, Record, pack

log = logging.getLogger(__name__)
_SPARE_BYTES_A_SECOND = 500_000


class Task:
    """Owns one partition's shards, and its own records in the first table's changelog.

    Recovery feeds it the changelogs. Each checkpoint then takes its changes.
    """

    def __init__(self, settings: Settings, topology: Topology, partition: int) -> None:
        self.partition, self._partitions = partition, settings.partitions
        self._topics = Topics(settings.prefix)
        self._first = topology.tables[0].name
        self._carriable = {table.name for table in topology.tables if table.may_be_carried}
        self.changelogs = {self._changelog(table.name): table.name for table in topology.tables}
        self.shards = {t.name: t.new_shard(str(self._changelog(t.name))) for t in topology.tables}
        # Committed with the anchor's offset, and new whenever the task changes. So its memory is
        # current exactly if the committed token is this one.
        self.commit_token = ""
        self.was_stored = False
        self.restored_to: dict[TP, int] = {}
        self._carried = Carried(partition)
        # Kafka forgets a group's offsets after a week without members, and operators reset them.
        self._positions: dict[TP, Position] = {}
        self._stored_partitions, self._taken_s = 0, 0.0
        self._changes: dict[bytes, bytes] = {}

    def _changelog(self, table: str) -> TP:
        return TP(self._topics.changelog(table), self.partition)

    def restore(self, changelog: TP, key: bytes, value: bytes | None) -> None:
        self.was_stored, table = True, self.changelogs[changelog]
        try:
            if table != self._first or not key.startswith(records.OF_THE_TASK):
                self.shards[table].restore(key, value)
            elif key.startswith(records.CARRIED):
                self._carried.restore(key, value)
            elif key.startswith(records.OFFSET) and value:
                position = msgspec.msgpack.decode(value, type=Position)
                self._positions[TP(position.topic, position.partition)] = position
            elif value:
                self._stored_partitions = msgspec.msgpack.decode(value, type=int)
        except ValueError as error:
            self.shards[table].faults += 1
            log.error("Cannot read %r in %s: %s", key, changelog, error)

    def finish_restore(self, beat: Callable[[], None]) -> None:
        """Raises UserError for state that this worker must not touch."""
        for table, changes in self._carried.changes():
            for key, value in changes if table in self.shards else ():
                self.shards[table].restore(key, value)
        for shard in self.shards.values():
            shard.finish_restore(beat)
        if self._stored_partitions not in (0, self._partitions):
            raise UserError(other_partition_count(self._stored_partitions, self._partitions))
        if not self._stored_partitions:  # it is new, or of format 1
            if not self.shards[self._first].belongs_to(self.partition, self._partitions):
                raise UserError(other_partition_count("fewer", self._partitions))
            self._changes[records.PARTITIONS] = pack(self._partitions)

    def remembered(self, tp: TP, topic_id: str) -> int:
        """The next offset that the state has yet to take in, or -1."""
        if (position := self._positions.get(tp)) and position.topic_id == topic_id:
            return position.offset
        shards = self.shards.values() if tp.partition == self.partition else ()
        return max((shard.format_1_offsets.get(topic_id, -1) for shard in shards), default=-1)

    def remember(self, tp: TP, topic_id: str, offset: int) -> None:
        position = Position(*tp, topic_id, offset)
        if position != self._positions.get(tp) and (offset or tp in self._positions):
            self._positions[tp], self._changes[position.key] = position, pack(position)

    @property
    def changed(self) -> bool:
        return bool(self._changes) or any(shard.changed for shard in self.shards.values())

    def take_changes(self) -> list[Outgoing]:
        last_s, self._taken_s = self._taken_s, time.monotonic()
        spare_bytes = _SPARE_BYTES_A_SECOND * min(self._taken_s - last_s, 1)
        changed = {n: s.take_changes(spare_bytes) for n, s in self.shards.items() if s.changed}
        first: list[Record] = [*changed.pop(self._first, ()), *self._changes.items()]
        self._changes = {}
        small = {name: changed.pop(name) for name in self._carriable & changed.keys()}
        in_first, in_their_own = self._carried.add(small)
        changed |= {**in_their_own, self._first: first + in_first}
        return [
            (topic, value, key, self.partition)
            for table, changes in changed.items()
            for topic in [self._topics.changelog(table)]
            for key, value in changes
        ]
