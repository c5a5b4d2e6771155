"""The committed messages of some topics, which need not exist yet."""

import time
from collections.abc import Callable, Iterator, Mapping

from confluent_kafka import (
    OFFSET_BEGINNING,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)

from stream_app.errors import UserError
from stream_app.kafka.client import Unreachable, new_consumer
from stream_app.kafka.offsets import TP
from stream_app.settings import Settings

Spans = Mapping[TP, range]

OUTAGE, RECOVERY = "Kafka at {} does not answer. Waiting for it.", "Kafka is back."

_BATCH = 2000
_PATIENCE_S = 15
_ASK_EVERY_S, _ASK_FOR_S = 3.0, 2.0
_ASK_FOR_NEW_TOPIC_EVERY_S = 0.3
_MAX_LOOK_BACK = 100_000  # offsets a partition: the search for a silent sensor must end


def partition_of(message: Message) -> TP:
    return TP(message.topic() or "", message.partition() or 0)


def is_end(message: Message) -> bool:
    """Whether this is no record, but word that its partition has been read to the end."""
    error = message.error()
    return error is not None and error.code() == KafkaError._PARTITION_EOF


class Reader:
    """Joins no group and commits nothing, so any number can run without disturbing the workers.

    Given `say`, it tells of outages, and `read` waits them out instead of giving up.
    """

    def __init__(
        self, settings: Settings, *topics: str, say: Callable[[str], None] | None = None
    ) -> None:
        self._topics, self._broker = topics, settings.broker
        self._say, self._told_of_outage = say, False
        self.followed: set[TP] = set()
        self.behind: set[TP] = set()  # `poll` has yet to reach their ends
        self._ask_at_s, self._unanswered = 0.0, 0
        self._consumer = new_consumer(
            settings,
            {
                "group.id": f"{settings.prefix}.reader",
                "enable.auto.commit": False,
                "enable.partition.eof": True,
                "auto.offset.reset": "earliest",
                "isolation.level": "read_committed",
                "fetch.wait.max.ms": 100,
                "fetch.queue.backoff.ms": 20,
                "queued.max.messages.kbytes": 16_384,
                "error_cb": self._tell_of_outage,
            },
        )

    @property
    def connected(self) -> bool:
        """As `poll` has found it."""
        return self._unanswered < 2  # one slow answer is no outage

    def close(self) -> None:
        self._consumer.close()

    def spans(self) -> Spans:
        """What each partition holds now. A topic that does not exist has no entry.

        Unlike `offsets.bounds`, a span ends where an open transaction begins, so that following
        on from its end misses nothing.
        """
        deadline_s = time.monotonic() + _PATIENCE_S
        while True:
            try:
                return {tp: self._span(tp) for tp in self._partitions(_PATIENCE_S)}
            except KafkaException as failure:  # a new topic has no leaders at first
                self._raise_if_forbidden(failure.args[0])
                if time.monotonic() > deadline_s:
                    raise self._lost(f": {failure.args[0].str()}") from None
                time.sleep(0.1)

    def read(self, spans: Spans) -> Iterator[list[Message]]:
        """All within `spans`. A batch is empty when nothing came."""
        unread = {tp: span for tp, span in spans.items() if span}
        self.follow({tp: span.start for tp, span in unread.items()})
        heard_s = time.monotonic()
        while unread:
            batch = []
            for message in self.consume(0.1):
                if message.error() and not is_end(message):
                    continue
                heard_s, tp = time.monotonic(), partition_of(message)
                if message.error() or message.offset() not in unread.get(tp, ()):
                    unread.pop(tp, None)  # its end, or past it
                else:
                    batch.append(message)
            if not self._say and time.monotonic() - heard_s > _PATIENCE_S:
                raise self._lost()
            yield batch

    def backwards(self, spans: Spans, depth: int = 64) -> Iterator[Iterator[Message]]:
        """Ever older and longer stretches, the first of them `depth` offsets a partition."""
        done = 0
        limit = min(max(map(len, spans.values()), default=0), max(depth, _MAX_LOOK_BACK))
        while done < limit:
            stretch = {tp: span[-depth : -done or None] for tp, span in spans.items()}
            yield (message for batch in self.read(stretch) for message in batch)
            done, depth = depth, min(8 * depth, limit)

    def last(self, spans: Spans, count: int, keep: Callable[[Message], bool]) -> list[Message]:
        """The newest `count` messages that pass `keep`, oldest first. `count` is at least 1."""
        found: list[Message] = []
        for stretch in self.backwards(spans, 4 * count):  # transaction markers have offsets too
            found[:0] = filter(keep, stretch)
            if len(found) >= count:
                break
        return sorted(found, key=lambda message: message.timestamp()[1])[-count:]

    def follow(self, offsets: Mapping[TP, int]) -> None:
        """Read on from these offsets, and from no others."""
        self._consumer.unassign()
        self.followed = set()
        self.follow_too(offsets)

    def follow_too(self, offsets: Mapping[TP, int]) -> None:
        if offsets:
            places = [TopicPartition(*tp, offset) for tp, offset in offsets.items()]
            self._consumer.incremental_assign(places)
            self.followed |= offsets.keys()

    def poll(self, timeout_s: float) -> list[Message]:
        """The next messages of the partitions that are followed, and of any new one."""
        if time.monotonic() >= self._ask_at_s:
            self._look_for_partitions()
        messages = []
        for message in self.consume(timeout_s):
            if not message.error():
                messages.append(message)
                self.behind.add(partition_of(message))
            elif is_end(message):
                self.behind.discard(partition_of(message))
        return messages

    def consume(self, timeout_s: float, most: int = _BATCH) -> list[Message]:
        """Messages, ends of partitions and errors that may pass."""
        first = self._consumer.poll(timeout_s)  # `consume` alone would wait for a full batch
        messages = [] if first is None else [first, *self._consumer.consume(most - 1, 0)]
        for message in messages:
            if error := message.error():
                self._raise_if_forbidden(error, message.topic())
        if messages and self._say and self._told_of_outage:
            self._told_of_outage = False
            self._say(RECOVERY)
        return messages

    def _look_for_partitions(self) -> None:
        """This is also how an outage is noticed on a quiet topic."""
        try:
            new = self._partitions(_ASK_FOR_S) - self.followed
        except KafkaException:
            self._unanswered += 1
        else:
            self._unanswered = 0
            self.follow_too(dict.fromkeys(new, OFFSET_BEGINNING))
        pause_s = _ASK_EVERY_S if self.followed else _ASK_FOR_NEW_TOPIC_EVERY_S
        self._ask_at_s = time.monotonic() + pause_s

    def _partitions(self, timeout_s: float) -> set[TP]:
        # Some brokers create a topic that is asked for by name.
        only = self._topics[0] if self.followed and len(self._topics) == 1 else None
        known = self._consumer.list_topics(only, timeout_s).topics
        return {TP(name, n) for name in known.keys() & self._topics for n in known[name].partitions}

    def _span(self, tp: TP) -> range:
        return range(*self._consumer.get_watermark_offsets(TopicPartition(*tp), _PATIENCE_S))

    def _tell_of_outage(self, error: KafkaError) -> None:
        if self._say and error.code() == KafkaError._ALL_BROKERS_DOWN and not self._told_of_outage:
            self._told_of_outage = True
            self._say(OUTAGE.format(self._broker))

    def _raise_if_forbidden(self, error: KafkaError, topic: str | None = None) -> None:
        if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            topic = topic or " or ".join(self._topics)
            raise UserError(f"This Kafka user may not read {topic}. Ask for its Read ACL.")

    def _lost(self, cause: str = "") -> Unreachable:
        topics = ", ".join(self._topics)
        return Unreachable(f"Kafka at {self._broker} stopped answering for {topics}{cause}.")
