"""One membership of the consumer group: fetch, hand to the agents, commit, until anything fails."""

import logging
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from confluent_kafka import Consumer, KafkaException, Message, TopicPartition
from confluent_kafka.admin import AdminClient

from stream_app.kafka.client import Unreachable, client_config
from stream_app.kafka.offsets import TP
from stream_app.kafka.topics import Topics
from stream_app.observe.status import Status
from stream_app.runtime import sources
from stream_app.runtime.agents import Agents
from stream_app.runtime.faust_app import Batch
from stream_app.runtime.outbox import Outbox
from stream_app.runtime.ownership import Ownership
from stream_app.runtime.positions import Positions
from stream_app.runtime.writer import Writer
from stream_app.settings import Settings

log = logging.getLogger(__name__)
_FETCH_MESSAGES = 5000
_TRANSACTION_READINGS = 4000
_TICK_S = 1.0
_LOOK_S = 5.0
_CAREFUL_S = 60.0


class Session:
    def __init__(
        self, settings: Settings, admin: AdminClient, agents: Agents, status: Status, careful: bool
    ) -> None:
        self._settings, self._admin, self._agents, self._status = settings, admin, agents, status
        self._careful, self._careful_until_s = careful, float("inf")
        self._writer = Writer(settings, status)
        self._ownership = Ownership(settings, admin, agents.app.tables, status)
        self._positions, self._outbox = Positions(), Outbox()
        self._group: Any = None  # the generation in which the partitions were assigned
        self._rebalances = 0
        self._closed = False
        self._sources = sources.matching(admin, settings)
        self._lookout = ThreadPoolExecutor(1, "lookout")
        self._look: Future[list[str]] | None = None
        self._next_tick_s = self._next_look_s = 0.0
        self._consumer = Consumer(client_config(settings) | self._consumer_config())

    def _consumer_config(self) -> dict[str, Any]:
        session_ms = self._settings.session_timeout_s * 1000
        return {
            "group.id": self._settings.prefix,
            # Range gives one member the same partitions of topics with the same count.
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

    def run(self, stopping: threading.Event) -> None:
        self._subscribe()
        backlog = False
        while not stopping.is_set():
            self._status.beat()
            if not backlog:  # what arrives during this commit can then go in the next
                self._writer.wait()
            rebalances, fetched = self._rebalances, self._fetch()
            for tp, messages in self._positions.batches(fetched, rebalances != self._rebalances):
                self._deliver(tp, messages)
                if stopping.is_set():
                    break
            backlog = len(fetched) > _FETCH_MESSAGES
            if time.monotonic() >= self._next_tick_s:
                self._tick()
            if self._outbox.urgent:
                self._commit()
        self._commit_all()

    def close(self) -> threading.Thread:
        """Leaving the group blocks while Kafka is down, so it has a thread of its own."""
        self._closed, self._status.joined = True, False
        self._writer.close()
        self._lookout.shutdown(wait=False)
        leaving = threading.Thread(target=self._leave, daemon=True)
        leaving.start()
        return leaving

    def _leave(self) -> None:
        with suppress(KafkaException):
            self._consumer.close()

    def _subscribe(self) -> None:
        topics = [*Topics(self._settings.prefix).inputs(), *self._sources]
        self._consumer.subscribe(
            topics, on_assign=self._on_assign, on_revoke=self._on_revoke, on_lost=self._on_lost
        )

    def _fetch(self) -> list[Message]:
        first = self._consumer.poll(0.1)
        return [] if first is None else [first, *self._consumer.consume(_FETCH_MESSAGES, 0)]

    def _deliver(self, tp: TP, messages: list[Message]) -> None:
        outbox = self._outbox
        if tp.topic != Topics(self._settings.prefix).scores:
            outbox.arrivals_s.append(messages[0].timestamp()[1] / 1000)
        self._agents.app.deliver(Batch(tp, messages, outbox))
        self._status.beat()
        if outbox.readings >= _TRANSACTION_READINGS:
            self._commit()

    def _commit(self) -> None:
        outbox, self._outbox = self._outbox, Outbox()
        if self._group is not None:
            self._ownership.seal(outbox, self._positions)
        if outbox.offsets:
            self._writer.submit(outbox, self._group)

    def _commit_all(self) -> None:
        self._outbox.with_alerts = True
        self._commit()
        self._writer.wait()

    def _on_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        if self._closed:
            return
        self._rebalances += 1
        group = consumer.consumer_group_metadata()
        assigned = {TP(tp.topic, tp.partition) for tp in partitions}
        offsets = self._ownership.take(assigned, consumer, self._writer, self._careful)
        consumer.assign([TopicPartition(*tp, offset) for tp, offset in offsets.items()])
        self._positions.start(offsets)
        self._group, self._careful_until_s = group, time.monotonic() + _CAREFUL_S
        shards = self._agents.sensors.shards
        self._status.watched.keep(set(shards))
        self._survey()
        self._status.joined = self._status.kafka_answers = True
        sensors = sum(len(shard.sensors) for shard in shards.values())
        log.info("Worker ready, with partitions %s and %d sensors.", sorted(shards), sensors)

    def _on_revoke(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        if self._closed:
            return
        self._rebalances += 1
        self._status.joined = False
        self._commit_all()
        self._group = None
        self._positions.start({})

    def _on_lost(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        if not self._closed:
            raise Unreachable("The group has not heard this worker for longer than its session.")

    def _tick(self) -> None:
        started_s = time.monotonic()
        self._look_around()
        if self._group is not None:
            if self._positions.caught_up():  # or a backlog would look like silence
                self._agents.sweep(self._outbox)
            self._survey()
            self._outbox.urgent = self._outbox.with_alerts = True
            if self._careful and started_s > self._careful_until_s:
                self._careful = False
                for table in self._agents.app.tables:
                    for shard in table.shards.values():
                        shard.careful = False
        # These walk over every sensor: give them a fiftieth of the time at most.
        self._next_tick_s = started_s + max(_TICK_S, min(50 * (time.monotonic() - started_s), 30))

    def _look_around(self) -> None:
        """Ask the cluster for its topics, which also shows whether it is there."""
        if self._look is None and time.monotonic() >= self._next_look_s:
            self._look = self._lookout.submit(sources.matching, self._admin, self._settings)
        if self._look is None or not self._look.done():
            return
        look, self._look, self._next_look_s = self._look, None, time.monotonic() + _LOOK_S
        self._status.kafka_answers = look.exception() is None
        if not self._status.kafka_answers:
            log.warning("%s Waiting for Kafka.", look.exception())
        elif (found := look.result()) != self._sources:
            log.info("--source now matches %d topics.", len(found))
            self._sources = found
            self._subscribe()

    def _survey(self) -> None:
        positions, lag = self._positions, 0
        for tp in positions.next.keys() - positions.at_end:
            end = self._consumer.get_watermark_offsets(TopicPartition(*tp), cached=True)[1]
            lag += max(end - positions.next[tp], 0)
        self._status.survey(self._agents.sensors.shards, self._agents.alerts.shards, lag)
