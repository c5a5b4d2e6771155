"""Read committed messages from a topic's start, or from shortly before its end."""

from collections.abc import Callable, Iterator, Mapping
from typing import Self

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from stream_app.errors import RoadcastError, UserError
from stream_app.kafka.client import client_config
from stream_app.settings import Settings

Spans = Mapping[tuple[str, int], range]  # offsets, by topic and partition

_TIMEOUT_S = 30
_MAX_LOOK_BACK = 100_000  # offsets a partition: a search for a rare sensor must end


class Follower:
    """Joins no group and commits nothing, so it cannot disturb the workers."""

    def __init__(self, settings: Settings, say: Callable[[str], None] = lambda _: None) -> None:
        self._say, self._broker, self._lost = say, settings.broker, False
        self._consumer = Consumer(
            {
                **client_config(settings),
                "group.id": f"{settings.prefix}.tail",
                "enable.auto.commit": False,
                "enable.partition.eof": True,
                "auto.offset.reset": "earliest",
                "isolation.level": "read_committed",
                "fetch.wait.max.ms": 100,
                "fetch.queue.backoff.ms": 20,
                "error_cb": self._note,
            }
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._consumer.close()

    def spans(self, *topics: str) -> Spans:
        """What the topics hold now. One that does not exist has no entry."""
        spans = {}
        try:
            known = self._consumer.list_topics(timeout=_TIMEOUT_S).topics
            for topic in known.keys() & topics:
                for number in known[topic].partitions:
                    partition = TopicPartition(topic, number)
                    low, high = self._consumer.get_watermark_offsets(partition, _TIMEOUT_S)
                    spans[topic, number] = range(low, high)
        except KafkaException as error:
            if error.args[0].code() in _STILL_BEING_CREATED:
                return {}
            raise RoadcastError(
                f"Cannot read from Kafka at {self._broker}: {error.args[0].str()}."
            ) from None
        return spans

    def read(self, spans: Spans) -> Iterator[list[Message]]:
        unread = {where: span for where, span in spans.items() if span}
        self._consumer.assign([TopicPartition(*at, span.start) for at, span in unread.items()])
        while unread:
            batch = []
            for message in self._consume():
                where, offset = (message.topic() or "", message.partition() or 0), message.offset()
                if where not in unread:
                    continue
                if message.error() or offset not in unread[where]:  # its end, or past it
                    del unread[where]
                else:
                    batch.append(message)
            yield batch

    def last(self, spans: Spans, count: int, keep: Callable[[Message], bool]) -> list[Message]:
        """The newest `count` messages that pass `keep`, oldest first."""
        found: list[Message] = []
        done, depth = 0, 4 * count  # transaction markers take up offsets too
        limit = min(max(map(len, spans.values()), default=0), max(depth, _MAX_LOOK_BACK))
        while len(found) < count and done < limit:
            window = {at: span[-depth : -done or None] for at, span in spans.items()}
            found[:0] = [
                message for batch in self.read(window) for message in batch if keep(message)
            ]
            done, depth = depth, min(8 * depth, limit)
        return sorted(found, key=lambda message: message.timestamp()[1])[-count:]

    def follow(self, spans: Spans) -> Iterator[list[Message]]:
        """All that comes after `spans`, without end. A batch is empty when nothing came."""
        self._consumer.assign([TopicPartition(*at, span.stop) for at, span in spans.items()])
        while True:
            yield [message for message in self._consume() if not message.error()]

    def _consume(self) -> list[Message]:
        messages = self._consumer.consume(2000, 0.1)
        for message in messages:
            error = message.error()
            if error and error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise UserError(f"This user may not read {message.topic()}. Ask for its Read ACL.")
        if messages and self._lost:
            self._lost = False
            self._say("Kafka is back.")
        return [
            m for m in messages if not (e := m.error()) or e.code() == KafkaError._PARTITION_EOF
        ]

    def _note(self, error: KafkaError) -> None:
        if error.code() == KafkaError._ALL_BROKERS_DOWN and not self._lost:
            self._lost = True
            self._say(f"Kafka at {self._broker} does not answer. Waiting for it.")


_STILL_BEING_CREATED = (
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.UNKNOWN_TOPIC_OR_PART,
)
