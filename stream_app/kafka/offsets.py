"""Where partitions start and end, where a group is in them, and how to read them whole."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from typing import NamedTuple

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import (  # type: ignore[attr-defined]
    AdminClient,
    ListOffsetsResultInfo,
    OffsetSpec,
)

from stream_app.kafka.client import Unreachable, new_consumer
from stream_app.settings import Settings

_PATIENCE_S = 60  # longer than the transaction of a dead worker can stay open
# For a moment after a topic is created, a leader moves or a connection drops. The admin client
# does not wait that out.
_PASSING = (
    KafkaError._TRANSPORT,
    KafkaError._NOENT,  # in place of those below, when it is so for every partition asked about
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.OFFSET_NOT_AVAILABLE,
    KafkaError.UNKNOWN_TOPIC_OR_PART,
)


class TP(NamedTuple):
    topic: str
    partition: int

    def __str__(self) -> str:
        return f"{self.topic}[{self.partition}]"


def bounds(
    admin: AdminClient, tps: Iterable[TP], only_stable: bool = False, patience_s: float = 10
) -> dict[TP, range]:
    """The offsets that each partition holds. Stable ones end at an open transaction."""
    isolation = IsolationLevel.READ_COMMITTED if only_stable else IsolationLevel.READ_UNCOMMITTED
    asked = [TopicPartition(*tp) for tp in tps]
    deadline_s = time.monotonic() + patience_s
    while True:
        try:
            return _bounds(admin, asked, isolation) if asked else {}
        except KafkaException as failure:
            if failure.args[0].code() not in _PASSING or time.monotonic() > deadline_s:
                raise
        time.sleep(0.1)
        # The client would go on believing that a topic is unknown, for minutes.
        topics = TopicCollection(list({tp.topic for tp in asked}))
        wait(admin.describe_topics(topics, request_timeout=2).values())


def _bounds(
    admin: AdminClient, asked: list[TopicPartition], isolation: IsolationLevel
) -> dict[TP, range]:
    first, end = (
        admin.list_offsets(
            dict.fromkeys(asked, spec),
            isolation_level=isolation,
            request_timeout=10,
        )
        for spec in (OffsetSpec.earliest(), OffsetSpec.latest())  # type: ignore[no-untyped-call]
    )
    return {
        TP(tp.topic, tp.partition): range(offset_in(first[tp]), offset_in(end[tp])) for tp in asked
    }


def offset_in(answer: Future[ListOffsetsResultInfo]) -> int:
    """Raises KafkaException unless the broker has given one."""
    offset: int = answer.result().offset
    if offset < 0:  # librdkafka reports no error when the connection drops during the request
        raise KafkaException(KafkaError(KafkaError._TRANSPORT, "Kafka did not give an offset"))
    return offset


def committed_offsets(
    consumer: Consumer, tps: Iterable[TP], timeout_s: float = 60
) -> dict[TP, TopicPartition]:
    """A `read_committed` consumer first waits for any transaction that holds these offsets."""
    asked = [TopicPartition(*tp) for tp in tps]
    found = consumer.committed(asked, timeout_s) if asked else []
    for offset in found:
        if offset.error:
            raise KafkaException(offset.error)
    return {TP(offset.topic, offset.partition): offset for offset in found}


def read_whole(
    settings: Settings, held: dict[TP, range], beat: Callable[[], None] = lambda: None
) -> Iterator[tuple[TP, bytes, bytes | None]]:
    """The committed records within `held`, as (partition, key, value).

    An open transaction hides the committed ones after it, so this waits until it has ended.
    """
    unread = {tp for tp, offsets in held.items() if offsets}
    if not unread:
        return
    config = {
        "group.id": settings.prefix,  # never joined
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "isolation.level": "read_committed",
        "auto.offset.reset": "error",
        "fetch.wait.max.ms": 20,
        "fetch.queue.backoff.ms": 5,
        "max.partition.fetch.bytes": 4 << 20,
        "queued.max.messages.kbytes": 32 << 10,
    }
    consumer = new_consumer(settings, config)
    try:
        consumer.assign([TopicPartition(*tp, held[tp].start or OFFSET_BEGINNING) for tp in unread])
        deadline_s = time.monotonic() + _PATIENCE_S
        while unread:
            beat()
            messages = consumer.consume(500, 0.02)
            if messages:
                deadline_s = time.monotonic() + _PATIENCE_S
            elif time.monotonic() > deadline_s:
                raise Unreachable(f"Kafka has stopped sending {min(unread)}.")
            for message in messages:
                tp, error = TP(message.topic() or "", message.partition() or 0), message.error()
                if error is None:
                    yield tp, message.key() or b"", message.value()
                elif error.code() != KafkaError._PARTITION_EOF:
                    raise KafkaException(error)
                elif (message.offset() or 0) >= held[tp].stop:
                    unread.discard(tp)
    finally:
        consumer.close()
