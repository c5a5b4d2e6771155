"""What a checkpoint notes beside each offset that it commits, and how those are read back."""

from collections.abc import Iterable
from typing import NamedTuple

from confluent_kafka import Consumer, KafkaException, TopicPartition

from stream_app.kafka.offsets import TP


class CommitNote(NamedTuple):
    """The metadata of a committed offset. Format 1 had the token alone."""

    token: str = ""
    topic_id: str = ""
    partitions: int = 0  # of the state
    held: int = 0  # how many of them the worker had

    def __str__(self) -> str:
        return ":".join(map(str, self))

    @classmethod
    def read(cls, metadata: str | None) -> "CommitNote":
        token, topic_id, *counts = f"{metadata or ''}:::".split(":")[:4]
        return cls(token, topic_id, *(int(n) if n.isdecimal() else 0 for n in counts))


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
