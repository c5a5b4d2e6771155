"""The committed messages of one topic, which need not exist yet."""

import time
from collections.abc import Iterator

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)

from stream_app.errors import UserError
from stream_app.kafka.client import Unreachable, client_config, connect
from stream_app.settings import Settings

_BATCH = 2000
_PATIENCE_S = 15
_ASK_EVERY_S, _ASK_FOR_S = 3.0, 2.0
_ASK_FOR_NEW_TOPIC_EVERY_S = 0.3
_MAX_LOOK_BACK = 100_000  # offsets a partition: the search for a silent sensor must end


class Reader:
    """Joins no group and commits nothing, so that any number can run without sharing the work."""

    def __init__(self, settings: Settings, topic: str) -> None:
        connect(settings)
        self._topic, self._broker = topic, settings.broker
        self._followed: set[int] = set()
        self.behind: set[int | None] = set()  # partitions whose end has yet to be read
        self._ask_at_s, self._unanswered = 0.0, 0
        self._consumer = Consumer(
            {
                **client_config(settings),
                "group.id": f"{settings.prefix}.subscriber",
                "enable.auto.commit": False,
                "enable.partition.eof": True,
                "auto.offset.reset": "earliest",
                "isolation.level": "read_committed",
                "fetch.wait.max.ms": 100,
                "fetch.queue.backoff.ms": 20,
                "queued.max.messages.kbytes": 8192,
            }
        )

    @property
    def connected(self) -> bool:
        return self._unanswered < 2  # one slow answer is no outage

    def close(self) -> None:
        self._consumer.close()

    def spans(self) -> dict[int, range]:
        """The offsets that each partition holds now."""
        deadline_s = time.monotonic() + _PATIENCE_S
        while True:
            try:
                return {number: self._span(number) for number in self._partitions(_PATIENCE_S)}
            except KafkaException as error:  # a new topic has no leaders at first
                self._raise_if_forbidden(error.args[0])
                if time.monotonic() > deadline_s:
                    raise self._lost() from None
                time.sleep(0.1)

    def backwards(self, spans: dict[int, range]) -> Iterator[Iterator[Message]]:
        """Ever older and longer stretches of the topic."""
        done, depth = 0, 64
        while done < min(max(map(len, spans.values()), default=0), _MAX_LOOK_BACK):
            stretch = {number: span[-depth : -done or None] for number, span in spans.items()}
            yield self._read(stretch)
            done, depth = depth, min(8 * depth, _MAX_LOOK_BACK)

    def follow(self, offsets: dict[int, int]) -> None:
        self._consumer.unassign()
        self._followed = set()
        self._add(offsets)

    def poll(self, timeout_s: float) -> list[Message]:
        if time.monotonic() >= self._ask_at_s:
            self._look_for_partitions()
        messages = self._consume(timeout_s)
        for message in messages:
            (self.behind.discard if message.error() else self.behind.add)(message.partition())
        return [message for message in messages if not message.error()]

    def _add(self, offsets: dict[int, int]) -> None:
        if offsets:
            places = [TopicPartition(self._topic, *place) for place in offsets.items()]
            self._consumer.incremental_assign(places)
            self._followed |= offsets.keys()

    def _look_for_partitions(self) -> None:
        """This is also how an outage is noticed on a quiet topic."""
        try:
            new = self._partitions(_ASK_FOR_S) - self._followed
        except KafkaException:
            self._unanswered += 1
        else:
            self._unanswered = 0
            self._add(dict.fromkeys(new, OFFSET_BEGINNING))
        pause_s = _ASK_EVERY_S if self._followed else _ASK_FOR_NEW_TOPIC_EVERY_S
        self._ask_at_s = time.monotonic() + pause_s

    def _partitions(self, timeout_s: float) -> set[int]:
        # Some brokers create a topic that is asked for by name.
        name = self._topic if self._followed else None
        topic = self._consumer.list_topics(name, timeout_s).topics.get(self._topic)
        return set(topic.partitions) if topic else set()

    def _span(self, number: int) -> range:
        partition = TopicPartition(self._topic, number)
        return range(*self._consumer.get_watermark_offsets(partition, _PATIENCE_S))

    def _read(self, spans: dict[int, range]) -> Iterator[Message]:
        unread = {number: span for number, span in spans.items() if span}
        self.follow({number: span.start for number, span in unread.items()})
        heard_s = time.monotonic()
        while unread:
            for message in self._consume(0.1):
                heard_s, number = time.monotonic(), message.partition() or 0
                if message.error() or message.offset() not in unread.get(number, ()):
                    unread.pop(number, None)  # its end, or past it
                else:
                    yield message
            if time.monotonic() - heard_s > _PATIENCE_S:
                raise self._lost()

    def _consume(self, timeout_s: float) -> list[Message]:
        """Messages and ends of partitions. `consume` alone would wait for a full batch."""
        first = self._consumer.poll(timeout_s)
        kept = []
        for message in [] if first is None else [first, *self._consumer.consume(_BATCH, 0)]:
            error = message.error()
            if error and error.code() != KafkaError._PARTITION_EOF:
                self._raise_if_forbidden(error)
            else:
                kept.append(message)
        return kept

    def _raise_if_forbidden(self, error: KafkaError) -> None:
        if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise UserError(f"This Kafka user may not read {self._topic}. Ask for its Read ACL.")

    def _lost(self) -> Unreachable:
        return Unreachable(f"Kafka at {self._broker} stopped answering for {self._topic}.")
