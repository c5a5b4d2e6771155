"""Watch the input topics, and how far the whole consumer group has got in them."""

import logging
import threading
import time
from collections import deque
from contextlib import suppress

from confluent_kafka import KafkaException

from stream_app.kafka.client import Unreachable
from stream_app.kafka.cluster import Cluster, Layout
from stream_app.kafka.offsets import TP, committed_offsets
from stream_app.runtime.commit_note import CommitNote
from stream_app.runtime.topology import Topology

log = logging.getLogger(__name__)
_PERIOD_S, _MAX_PERIOD_S = 1.0, 15.0
_STALLED_POLLS = 3
# Nobody deletes a topic, makes it again and fills it within this time.
_CONFIRMED_FOR_S = 0.1


class TopicReplaced(Exception):
    """Messages in memory may be from the middle of a new topic that has an old one's name."""


class GroupProgress:
    """Owns the evidence that no reading is waiting anywhere in Kafka. `update` gets every poll."""

    def __init__(self) -> None:
        self.handled_until_s = 0.0
        self.stalled: dict[TP, int] = {}  # messages in partitions that nobody is getting through
        self._target: dict[TP, int] | None = None  # the ends, as they were at `_target_s`
        self._target_s = self._passed_s = 0.0
        self._recent: deque[dict[TP, int]] = deque(maxlen=_STALLED_POLLS)

    def update(self, committed: dict[TP, int], held: dict[TP, range], asked_s: float) -> None:
        """`committed` must have been asked for first."""
        done = {tp: max(committed.get(tp, -1), offsets.start) for tp, offsets in held.items()}
        target = self._target
        if target is None or all(done[tp] >= min(target.get(tp, 0), held[tp].stop) for tp in held):
            # Twice over, as a reading may go on through an internal topic to another worker.
            self.handled_until_s, self._passed_s = self._passed_s, self._target_s
            self._target, self._target_s = {tp: o.stop for tp, o in held.items()}, asked_s
        self._recent.append({tp: at for tp, at in done.items() if at < held[tp].stop})
        full = len(self._recent) == _STALLED_POLLS
        stalled = self._recent[0].items() & self._recent[-1].items() if full else ()
        self.stalled = {tp: held[tp].stop - at for tp, at in stalled}


class TopicPoller:
    """Owns a thread that asks the cluster about once a second, which also shows that it is there.

    The session reads `layout` and `progress`, and the writer's thread calls `confirm`.
    """

    def __init__(self, topology: Topology, cluster: Cluster) -> None:
        self._topology, self._cluster = topology, cluster
        self.layout = self._layout()
        self.progress = GroupProgress()
        self._confirmed_s: dict[str, float] = {}
        self._closed = threading.Event()
        # It never joins the group. Unlike the session's own, it does not wait for transactions.
        config = {"enable.auto.commit": False, "isolation.level": "read_uncommitted"}
        self._offset_reader = cluster.new_consumer({"group.id": topology.group, **config})

    def start(self) -> None:
        threading.Thread(target=self._run, name="topics", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def confirm(self, topics: set[str], read_under: Layout) -> dict[str, str]:
        """The ids of those of these topics that still exist. Raises TopicReplaced."""
        now_s = time.monotonic()
        due = {t for t in topics if now_s - self._confirmed_s.get(t, 0) > _CONFIRMED_FOR_S}
        found = self._cluster.layout(due)
        for topic, info in found.items():
            if info.id != read_under[topic].id:
                raise TopicReplaced(f"{topic} was deleted and made again.")
            self._confirmed_s[topic] = now_s
        return {topic: read_under[topic].id for topic in topics - (due - found.keys())}

    def one_worker_held_all(self) -> bool:
        """At the last commit of the first task."""
        with suppress(KafkaException):
            [found] = committed_offsets(
                self._offset_reader, [TP(self._topology.anchor, 0)], 2
            ).values()
            note = CommitNote.read(found.metadata)
            return 0 < note.held == note.partitions
        return False

    def poll(self) -> None:
        asked_s, layout = time.time(), self._layout()
        if layout != self.layout:  # the session tells a change by identity
            self.layout = layout
        for topic in set(self._topology.inputs) - layout.keys():
            log.warning("%s has been deleted. Create it, or restart the worker, which will.", topic)
        tps = [TP(topic, p) for topic, info in layout.items() for p in range(info.partitions)]
        self._offset_reader.poll(0)  # or its notices of lost connections would pile up
        committed = {
            tp: at.offset for tp, at in committed_offsets(self._offset_reader, tps, 5).items()
        }
        self.progress.update(committed, self._cluster.bounds(tps, patience_s=0), asked_s)

    def _layout(self) -> Layout:
        topology = self._topology
        return self._cluster.layout({*topology.inputs, *self._cluster.matching(topology.pattern)})

    def _run(self) -> None:
        period_s, status = _PERIOD_S, self._topology.status
        while not self._closed.wait(period_s):
            started_s = time.monotonic()
            try:
                self.poll()
            except Unreachable as error:
                status.kafka_answers = self._closed.is_set() and status.kafka_answers
                log.warning("%s Waiting for Kafka.", error)
            except KafkaException as failure:  # a leader is moving, or a topic has just gone
                log.debug("Cannot tell the group's progress: %s", failure)
            else:
                status.kafka_answers = True
                # Thousands of topics take a while to describe.
                period_s = min(max(10 * (time.monotonic() - started_s), _PERIOD_S), _MAX_PERIOD_S)
        self._offset_reader.close()
