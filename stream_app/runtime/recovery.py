"""Take tasks over from their last owner, and find where their inputs go on."""

import logging
import time
from collections.abc import Iterable

from confluent_kafka import Consumer

from stream_app.errors import UserError
from stream_app.kafka.cluster import Cluster, Layout
from stream_app.kafka.offsets import TP, committed_offsets
from stream_app.kafka.topics import other_partition_count
from stream_app.runtime.commit_note import CommitNote
from stream_app.runtime.task import Task
from stream_app.runtime.topology import Topology
from stream_app.runtime.writer import Writer
from stream_app.settings import Settings

log = logging.getLogger(__name__)


class Recovery:
    """Owns a session's tasks, and keeps the tables' shards in step with them.

    `restore_assigned` is called after each rebalance, and restores only what another worker has
    touched. `preload` may be called before the first.
    """

    def __init__(
        self, settings: Settings, topology: Topology, cluster: Cluster, isolate_sensors: bool
    ) -> None:
        self._settings, self._topology, self._cluster = settings, topology, cluster
        self._status, self._isolate_sensors = topology.status, isolate_sensors
        self.tasks: dict[int, Task] = {}
        self._preloaded: dict[int, Task] = {}

    def preload(self) -> bool:
        """Restore one more task, in the hope of being assigned it. False if none is left."""
        if (partition := len(self._preloaded)) == self._settings.partitions:
            return False
        self._preloaded |= self._restored([partition], only_stable=True)
        return True

    def restore_assigned(self, owned: set[int], consumer: Consumer, writer: Writer) -> None:
        """Raises UserError for state that this worker must not touch."""
        started_s, anchor = time.monotonic(), self._topology.anchor
        writer.take_over(owned, owned - self.tasks.keys())
        # This waits for any transaction that holds these offsets, so the last owner is done.
        committed = committed_offsets(
            consumer, [TP(anchor, partition) for partition in {0, *owned}]
        )
        notes = {tp.partition: CommitNote.read(at.metadata) for tp, at in committed.items()}
        if notes[0].partitions not in (0, self._settings.partitions):
            raise UserError(other_partition_count(notes[0].partitions, self._settings.partitions))
        kept = {
            p: t for p, t in self.tasks.items() if p in owned and t.commit_token == notes[p].token
        }
        self._install(kept | self._take_preloaded(owned))
        self._install(self.tasks | self._restored(owned - self.tasks.keys()))
        for partition in owned - kept.keys():
            task = self.tasks[partition]
            task.commit_token = notes[partition].token
            if task.commit_token and not task.was_stored:
                log.error("%s has lost its state, and learns afresh.", next(iter(task.changelogs)))
                self._status.count("state_faults")
            self._status.last_restore_s = time.monotonic() - started_s

    def start_offsets(
        self, owned: dict[TP, int], layout: Layout, held: dict[TP, range], consumer: Consumer
    ) -> dict[TP, int]:
        """Never before what the state has taken in, so a reset of the group repeats nothing."""
        starts = {}
        for tp, committed in committed_offsets(consumer, list(owned)).items():
            topic_id = layout[tp.topic].id
            # A topic that was deleted and made again has another id, and other offsets.
            same_topic = CommitNote.read(committed.metadata).topic_id in ("", topic_id)
            offset = committed.offset if same_topic else -1
            remembered = self.tasks[owned[tp]].remembered(tp, topic_id)
            if 0 <= offset < remembered:
                log.warning(
                    "The group's offset in %s was set back. Its state goes on as it was.", tp
                )
            starts[tp] = self._within(tp, max(offset, remembered), held[tp])
        return starts

    def stop_isolating(self) -> None:
        self._isolate_sensors = False
        for task in self.tasks.values():
            for shard in task.shards.values():
                shard.isolate_sensors = False

    def _install(self, tasks: dict[int, Task]) -> None:
        self.tasks = tasks
        for table in self._topology.tables:
            table.shards = {partition: task.shards[table.name] for partition, task in tasks.items()}

    def _restored(self, partitions: Iterable[int], only_stable: bool = False) -> dict[int, Task]:
        tasks = {p: Task(self._settings, self._topology, p) for p in partitions}
        changelogs = [tp for task in tasks.values() for tp in task.changelogs]
        held = self._cluster.bounds(changelogs, only_stable)
        for tp, key, value in self._cluster.read(held, self._status.beat):
            tasks[tp.partition].restore(tp, key, value)
        for task in tasks.values():
            for shard in task.shards.values():
                shard.isolate_sensors = self._isolate_sensors
            task.finish_restore(self._status.beat)
            task.restored_to = {tp: held[tp].stop for tp in task.changelogs}
        return tasks

    def _take_preloaded(self, owned: set[int]) -> dict[int, Task]:
        """Those to whose changelogs nothing has been committed since."""
        tasks, self._preloaded = {p: t for p, t in self._preloaded.items() if p in owned}, {}
        ends = {tp: end for task in tasks.values() for tp, end in task.restored_to.items()}
        since = {tp: range(ends[tp], held.stop) for tp, held in self._cluster.bounds(ends).items()}
        stale = {tp.partition for tp, _, _ in self._cluster.read(since, self._status.beat)}
        return {partition: task for partition, task in tasks.items() if partition not in stale}

    def _within(self, tp: TP, offset: int, held: range) -> int:
        if 0 <= offset < held.start:
            log.error(
                "Kafka deleted %d messages of %s before they were read. Raise its retention.",
                held.start - offset, tp,
            )  # fmt: skip
            self._status.count("lost_messages", held.start - offset)
        elif offset > held.stop:
            log.error("%s ends before what was read of it; reading it again from its start.", tp)
        elif offset >= 0:
            return offset
        return held.start
