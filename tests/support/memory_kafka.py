"""Kafka in memory, in place of `Cluster`, and the real app in a session on it."""

import importlib
import json
import re
import sys
import threading
import time
import uuid
from collections import defaultdict
from types import SimpleNamespace

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition, murmur2

from stream_app.kafka.cluster import TopicInfo
from stream_app.kafka.offsets import TP
from stream_app.runtime.session import Session
from stream_app.settings import load


class MemoryKafka:
    def __init__(self):
        self.topics, self.logs = {}, defaultdict(list)
        self.offsets = defaultdict(dict)  # by group and partition
        self.generations = defaultdict(int)
        self.opened = []  # transactional ids, in the order in which they were fenced
        self.transactions = []  # the partitions that each wrote
        self.commit_errors = []
        self.restored = 0  # records

    def create(self, topic, partitions):
        """Or delete it, and make it again."""
        self.topics[topic] = TopicInfo(uuid.uuid4().hex, partitions)
        for tp in [tp for tp in self.logs if tp.topic == topic]:
            del self.logs[tp]

    def append(self, topic, value, key=None, partition=-1, *more):
        if partition < 0:
            partition = murmur2(key or b"", self.topics[topic].partitions)
        log, headers = self.logs[TP(topic, partition)], more[-1] if more else None
        stamp = 1, round(1000 * time.time())
        log.append(Message(topic, partition, len(log), key, value, headers, None, stamp))
        return TP(topic, partition)

    def send(self, readings, topic="roadcast.readings", partition=-1):
        for reading in readings:
            self.append(
                topic, json.dumps(reading).encode(), reading["sensor_id"].encode(), partition
            )

    def events(self, topic):
        logs = [log for tp, log in sorted(self.logs.items()) if tp.topic == topic]
        return [json.loads(message.value()) for log in logs for message in log]

    # As `Cluster`:

    def new_consumer(self, own):
        self.consumer = MemoryConsumer(self, own["group.id"])  # the session makes its own last
        return self.consumer

    def new_producer(self, own):
        return MemoryProducer(self, own["transactional.id"])

    def matching(self, pattern):
        return [name for name in self.topics if re.fullmatch(pattern, name)]

    def layout(self, topics):
        return {name: self.topics[name] for name in topics if name in self.topics}

    def bounds(self, tps, only_stable=False, patience_s=0):
        return {tp: range(len(self.logs[tp])) for tp in tps}

    def read(self, held, beat):
        for tp, offsets in held.items():
            self.restored += len(offsets)
            yield from ((tp, m.key(), m.value()) for m in self.logs[tp][offsets.start :])


class MemoryConsumer:
    def __init__(self, kafka, group):
        self._kafka, self._group = kafka, group
        self._next, self._ended, self.paused, self._offer = {}, {}, set(), None

    def subscribe(self, topics, on_assign, on_revoke, on_lost):
        self._topics, self._on_assign, self._on_revoke = topics, on_assign, on_revoke

    def rebalance(self, partitions):
        self._offer = [TopicPartition(topic, p) for topic in self._topics for p in partitions]

    def poll(self, timeout_s):
        if self._offer is not None:
            self._on_revoke(self, [])
            self._kafka.generations[self._group] += 1
            offer, self._offer = self._offer, None
            self._on_assign(self, offer)
        return next(iter(self.consume(1, 0)), None)

    def consume(self, most, timeout_s):
        found = []
        for tp in sorted(self._next.keys() - self.paused):
            found += (new := self._kafka.logs[tp][self._next[tp] :][: most - len(found)])
            self._next[tp] += len(new)
            if len(found) < most and self._ended.get(tp) != self._next[tp]:
                self._ended[tp], end = self._next[tp], KafkaError(KafkaError._PARTITION_EOF)
                found.append(Message(*tp, self._next[tp], error=end))
        return found

    def assign(self, partitions):
        self._next, self._ended = {TP(p.topic, p.partition): p.offset for p in partitions}, {}

    def pause(self, partitions):
        self.paused |= {TP(p.topic, p.partition) for p in partitions}

    def resume(self, partitions):
        self.paused -= {TP(p.topic, p.partition) for p in partitions}

    def committed(self, partitions, timeout_s):
        offsets = self._kafka.offsets[self._group]
        return [offsets.get(TP(p.topic, p.partition), p) for p in partitions]

    def consumer_group_metadata(self):
        return self._group, self._kafka.generations[self._group]

    def get_watermark_offsets(self, partition, cached):
        return 0, len(self._kafka.logs[TP(partition.topic, partition.partition)])

    def list_topics(self, timeout): ...

    def close(self): ...


class MemoryProducer:
    def __init__(self, kafka, name):
        self._kafka, self._name = kafka, name

    def init_transactions(self, timeout_s):
        self._kafka.opened.append(self._name)

    def begin_transaction(self):
        self._messages = []

    def produce(self, *message):
        self._messages.append(message)

    def send_offsets_to_transaction(self, offsets, metadata, timeout_s):
        self._offsets, (self._group, generation) = offsets, metadata
        if generation != self._kafka.generations[self._group]:
            raise KafkaException(KafkaError(KafkaError.ILLEGAL_GENERATION))

    def commit_transaction(self, timeout_s):
        if self._kafka.commit_errors:
            raise KafkaException(self._kafka.commit_errors.pop(0))
        self._kafka.transactions.append({self._kafka.append(*m) for m in self._messages})
        self._kafka.offsets[self._group] |= {TP(at.topic, at.partition): at for at in self._offsets}

    def abort_transaction(self, timeout_s): ...

    def list_topics(self, timeout): ...


def new_app():
    """`stream_app.app` as if it were imported for the first time."""
    sys.modules.pop("stream_app.app", None)
    return importlib.import_module("stream_app.app")


def start(kafka, tasks=None, which=0, **flags):
    """A session driven by hand: that of the built-in agents, or with `which=1` the users'."""
    settings, module = load({"partitions": 2, **flags}, environ={}), new_app()
    topology = module.app.topologies(settings)[which]
    for name, spec in topology.specs().items():
        if name not in kafka.topics:
            kafka.create(name, spec.partitions or settings.partitions)
    topology.reset(settings)
    session = Session(settings, topology, kafka, isolate_sensors=False)
    session.join()

    def settle(rounds=5):
        """Poll, fetch, run the timers and commit, as a few quiet seconds would."""
        for _ in range(rounds):
            session._poller.poll()
            session._next_commit_s = session._next_tick_s = 0
            for timer in module.app.timers:
                timer.due_s = 0
            session.step(threading.Event())
            session._writer.wait()

    worker = SimpleNamespace(
        module=module,
        session=session,
        consumer=kafka.consumer,
        settle=settle,
        status=topology.status,
    )
    if tasks != "later":
        worker.consumer.rebalance(range(settings.partitions) if tasks is None else tasks)
        settle()
    return worker
