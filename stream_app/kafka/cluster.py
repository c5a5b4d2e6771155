"""All that a worker asks of Kafka, in one place, so that tests can stand in for it."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from confluent_kafka import (
    Consumer,
    KafkaError,
    KafkaException,
    Producer,
    TopicCollection,
)

from stream_app.kafka import client, offsets
from stream_app.kafka.fatal_errors import raise_if_fatal
from stream_app.kafka.offsets import TP
from stream_app.kafka.topics import partition_counts
from stream_app.settings import Settings

_TIMEOUT_S = 10
_NOT_THERE = KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.LEADER_NOT_AVAILABLE


class TopicInfo(NamedTuple):
    id: str  # empty if the brokers give topics none
    partitions: int


Layout = dict[str, TopicInfo]


class Cluster:
    """Owns one session's admin client, and makes its other clients.

    Ask the admin client nothing about a consumer group: if the broker goes away during such a
    request, librdkafka aborts the process (confluentinc/librdkafka#4605).
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self.admin = settings, client.connect(settings)

    def new_consumer(self, own: Mapping[str, Any]) -> Consumer:
        return client.new_consumer(self._settings, own)

    def new_producer(self, own: Mapping[str, Any]) -> Producer:
        return client.new_producer(self._settings, own)

    def matching(self, pattern: str) -> list[str]:
        names = partition_counts(self.admin, self._settings)[0] if pattern else ()
        # Two underscores start Kafka's own topics.
        return [name for name in names if re.fullmatch(pattern, name) and not name.startswith("__")]

    def layout(self, topics: Collection[str]) -> Layout:
        """Of those that exist. Raises Unreachable if the cluster does not answer."""
        if not topics:
            return {}
        found, asked = {}, TopicCollection(list(topics))
        for name, future in self.admin.describe_topics(asked, request_timeout=_TIMEOUT_S).items():
            try:
                topic = future.result()
            except KafkaException as failure:
                if (error := failure.args[0]).code() in _NOT_THERE:
                    continue
                raise_if_fatal(error)
                lost = f"Lost Kafka at {self._settings.broker}: {error.str()}."
                raise client.Unreachable(lost) from None
            has_id = str(topic.topic_id).strip("A=")  # base64 of zeros
            found[name] = TopicInfo(str(topic.topic_id) if has_id else "", len(topic.partitions))
        return found

    def bounds(
        self, tps: Iterable[TP], only_stable: bool = False, patience_s: float = 10
    ) -> dict[TP, range]:
        return offsets.bounds(self.admin, tps, only_stable, patience_s)

    def read(
        self, held: dict[TP, range], beat: Callable[[], None]
    ) -> Iterator[tuple[TP, bytes, bytes | None]]:
        return offsets.read_whole(self._settings, held, beat)
