"""One membership of the consumer group: fetch, hand to the agents, commit, until anything fails."""

import logging
import threading
import time
from contextlib import suppress
from typing import Any

from confluent_kafka import Consumer, KafkaException, TopicPartition

from stream_app.kafka.client import Unreachable
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.offsets import TP
from stream_app.runtime.checkpoint import Assignment, checkpoint
from stream_app.runtime.inputs import Inputs
from stream_app.runtime.outbox import Outbox
from stream_app.runtime.positions import Positions
from stream_app.runtime.recovery import Recovery
from stream_app.runtime.topic_poller import TopicPoller
from stream_app.runtime.topology import Postponed, Progress, Topology
from stream_app.runtime.writer import Writer
from stream_app.settings import Settings

log = logging.getLogger(__name__)
_FETCH_MESSAGES = 4000
_TRANSACTION_BYTES = 600_000  # of input
_COMMIT_S = 1.0  # at the latest
_TICK_S = 0.1
_ROUND_S = 5.0  # after this, slow agents must let the consumer answer its group
_POSTPONE_S = 2.0
_ISOLATE_S = 60.0
_PRELOAD_AFTER_S = 0.5


class Session:
    """Owns the consumer, the writer and the tasks, from joining the group to the first failure.

    `run` is the worker's loop, and `step` one turn of it. After an error memory may be ahead of
    the log, so the worker closes the session and starts another.
    """

    def __init__(
        self, settings: Settings, topology: Topology, cluster: Cluster, isolate_sensors: bool
    ) -> None:
        self._settings, self._topology, self._cluster = settings, topology, cluster
        self._status = topology.status
        self._poller = TopicPoller(topology, cluster)
        self._writer = Writer(settings, topology, cluster)
        self._recovery = Recovery(settings, topology, cluster, isolate_sensors)
        self._consumer = cluster.new_consumer(_consumer_config(settings, topology.group))
        self._outbox = Outbox()
        self._offered: tuple[Any, set[int]] | None = None  # a generation and its tasks
        self._held: Assignment | None = None
        self._reading: set[TP] = set()
        self._paused: set[TP] = set()
        self._backlog = self._closed = False
        self._next_commit_s = self._next_tick_s = 0.0
        self._preload_at_s = self._isolate_until_s = float("inf")

    def run(self, stopping: threading.Event) -> None:
        self._poller.start()
        self.join()
        while not stopping.is_set():
            self.step(stopping)
        self._commit_and_wait()

    def join(self) -> None:
        self._preload_at_s = time.monotonic() + _PRELOAD_AFTER_S
        callbacks = {"on_assign": self._on_assign, "on_revoke": self._on_revoke}
        self._consumer.subscribe([*self._topology.inputs], **callbacks, on_lost=self._on_lost)

    def step(self, stopping: threading.Event) -> None:
        self._status.beat()
        if not self._backlog:  # what arrives during a commit can then go in the next
            self._writer.wait()
        self._fetch()
        if self._offered:
            self._take_over(*self._offered)
        if self._held is None:
            # A lone worker that is slow to answer was killed, and all its tasks will be ours.
            if time.monotonic() >= self._preload_at_s and not (
                self._poller.one_worker_held_all() and self._recovery.preload()
            ):
                self._preload_at_s = float("inf")
            return
        self._deliver(self._held.positions, stopping)
        if time.monotonic() >= self._next_tick_s:
            self._tick(self._held)
        # In a backlog, transactions are filled: each costs the broker as much as 2,000 readings.
        if (
            self._outbox.commit_now and not self._backlog
        ) or time.monotonic() >= self._next_commit_s:
            self._commit()
        if self._poller.layout is not self._held.inputs.layout:
            self._commit_and_wait()
            self._consumer.list_topics(timeout=10)  # or it would not know of new partitions
            self._find_inputs(self._held.generation)
        self._steer_consumer(self._held)

    def close(self) -> threading.Thread:
        """Leaving the group blocks while Kafka is down, so it has a thread of its own."""
        self._closed, self._status.joined, self._held = True, False, None
        self._recovery.tasks.clear()
        self._writer.close()
        self._poller.close()
        leaving = threading.Thread(target=self._leave, daemon=True)
        leaving.start()
        return leaving

    def _leave(self) -> None:
        with suppress(KafkaException):
            self._consumer.close()

    def _fetch(self) -> None:
        first = self._consumer.poll(0 if self._backlog else _TICK_S)
        fetched = [] if first is None else [first, *self._consumer.consume(_FETCH_MESSAGES, 0)]
        self._backlog = len(fetched) > _FETCH_MESSAGES
        # After a rebalance within the fetch, only its errors count.
        (self._held.positions if self._held else Positions({})).add(fetched, time.time())

    def _deliver(self, positions: Positions, stopping: threading.Event) -> None:
        started_s = time.monotonic()
        for tp, messages in positions.batches(self._topology.batch_messages, time.time()):
            try:
                self._topology.deliver(tp, messages, self._outbox)
            except Postponed as why:
                log.warning("%s %s waits.", why, tp)
                positions.postpone(tp, messages, time.time() + _POSTPONE_S)
                continue
            positions.handled(tp, messages)
            self._outbox.arrivals_s.append(messages[0].timestamp()[1] / 1000)
            self._outbox.input_bytes += sum(map(len, messages))
            self._status.beat()
            now_s = time.monotonic()
            slow = now_s >= max(self._next_commit_s, started_s + _COMMIT_S)
            if slow or self._outbox.input_bytes >= _TRANSACTION_BYTES:
                self._commit()
            if stopping.is_set() or now_s > started_s + _ROUND_S:
                return

    def _tick(self, held: Assignment, all_timers: bool = False) -> None:
        self._next_tick_s = time.monotonic() + _TICK_S
        group = self._poller.progress
        lag = sum(n for tp, n in group.stalled.items() if tp not in held.positions.next)
        for tp, position in held.positions.next.items():
            # Unlike the end that a fetch reaches, this one lies past open transactions.
            end = self._consumer.get_watermark_offsets(TopicPartition(*tp), cached=True)[1]
            lag += max(end - position, 0)
        progress = Progress(held.positions.read_until_s(time.time()), group.handled_until_s, lag)
        self._topology.drain(self._outbox)
        self._topology.tick(progress, self._outbox, all_timers)
        if time.monotonic() > self._isolate_until_s:
            self._isolate_until_s = float("inf")
            self._recovery.stop_isolating()

    def _commit(self) -> None:
        outbox, self._outbox = self._outbox, Outbox()
        if self._held is not None and self._held.tasks:
            checkpoint(self._topology, self._held, outbox, self._writer, self._poller)
        self._next_commit_s = time.monotonic() + _COMMIT_S

    def _commit_and_wait(self) -> None:
        self._commit()
        self._writer.wait()

    def _take_over(self, generation: Any, owned: set[int]) -> None:
        self._offered, self._preload_at_s = None, float("inf")
        self._recovery.restore_assigned(owned, self._consumer, self._writer)
        held = self._find_inputs(generation)
        self._steer_consumer(held)
        self._isolate_until_s = time.monotonic() + _ISOLATE_S
        self._tick(held, all_timers=True)
        self._status.joined = self._status.kafka_answers = True
        log.info("%s", self._topology.describe(sorted(owned)))

    def _find_inputs(self, generation: Any) -> Assignment:
        topology, layout, tasks = self._topology, self._poller.layout, self._recovery.tasks
        self._pause(set())
        self._reading = set()
        self._consumer.assign([])
        owned = Inputs.owned(topology, layout, set(tasks), self._settings.partitions)
        bounds = self._cluster.bounds(owned)
        starts = self._recovery.start_offsets(owned, layout, bounds, self._consumer)
        inputs = Inputs.staged(topology, layout, owned, bounds)
        self._held = Assignment(generation, tasks, inputs, Positions(starts))
        return self._held

    def _steer_consumer(self, held: Assignment) -> None:
        """Fetch from the partitions whose turn has come, but for those with messages left over."""
        positions = held.positions
        in_stages = held.inputs.stages or not self._reading
        if in_stages and (readable := held.inputs.readable(positions.next)) != self._reading:
            self._pause(set())
            positions.fetched.clear()
            self._consumer.assign([TopicPartition(*tp, positions.next[tp]) for tp in readable])
            self._reading = readable
        self._pause({tp for tp, left in positions.fetched.items() if left})

    def _pause(self, wanted: set[TP]) -> None:
        if resumed := self._paused - wanted:
            self._consumer.resume([TopicPartition(*tp) for tp in resumed])
        if paused := wanted - self._paused:
            self._consumer.pause([TopicPartition(*tp) for tp in paused])
        self._paused = wanted

    def _on_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        if not self._closed:
            anchors = {tp.partition for tp in partitions if tp.topic == self._topology.anchor}
            owned = anchors & set(range(self._settings.partitions))
            self._offered = consumer.consumer_group_metadata(), owned
            consumer.assign([])  # until the tasks are restored

    def _on_revoke(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        if not self._closed:
            self._status.joined = False
            self._commit_and_wait()
            self._pause(set())
            self._offered = self._held = None

    def _on_lost(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        if not self._closed:
            raise Unreachable("The group has not heard this worker for longer than its session.")


def _consumer_config(settings: Settings, group: str) -> dict[str, Any]:
    session_ms = settings.session_timeout_s * 1000
    return {
        "group.id": group,
        "partition.assignment.strategy": "range",
        "session.timeout.ms": session_ms,
        "heartbeat.interval.ms": min(session_ms // 4, 1000),
        "max.poll.interval.ms": 900_000,  # for long restores; stalls are the watchdog's job
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "isolation.level": "read_committed",
        "auto.offset.reset": "error",  # the next session says what was lost
        "enable.partition.eof": True,
        "fetch.wait.max.ms": 100,
        "fetch.queue.backoff.ms": 10,
        "fetch.error.backoff.ms": 100,
        "queued.max.messages.kbytes": 16 << 10,
        "coordinator.query.interval.ms": 5000,
    }
