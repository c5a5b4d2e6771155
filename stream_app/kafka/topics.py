"""The topics' names and shapes, and their creation."""

import time
from collections.abc import Mapping
from typing import NamedTuple

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from stream_app.errors import UserError
from stream_app.kafka.client import Unreachable, connect
from stream_app.kafka.topic_creation import create_topics, to_create
from stream_app.settings import Settings

_TIMEOUT_S = 20
_MOVE = "`roadcast state export`, then `roadcast state import` under a new --prefix"


class TopicSpec(NamedTuple):
    """What a topic is created with."""

    config: Mapping[str, str]
    partitions: int | None = None  # else as many as the state has
    checked: bool = True  # whether one that exists is held to `config`


EVENTS = TopicSpec({"cleanup.policy": "delete"})
CHANGELOG = TopicSpec(
    {
        "cleanup.policy": "compact",
        # Only closed segments are compacted; by default one stays open for a week or a gigabyte.
        "segment.bytes": str(32 << 20),
        "segment.ms": str(3600_000),
        "min.cleanable.dirty.ratio": "0.3",
        "delete.retention.ms": str(3600_000),
    }
)


class Topics:
    """Owns the names of one prefix's topics, for the programs that talk to the workers."""

    def __init__(self, prefix: str) -> None:
        self.readings = f"{prefix}.readings"
        self.forecasts = f"{prefix}.forecasts"
        self.volatility = f"{prefix}.volatility"
        self.alerts = f"{prefix}.alerts"
        self.rejected = f"{prefix}.rejected"
        self.metering = f"{prefix}.metering"
        self.speeds = f"{prefix}.speeds"
        self.travel_times = f"{prefix}.travel-times"
        self.queues = f"{prefix}.queues"
        self.internal = f"{prefix}.internal."  # starts the name of each private topic
        self.routed = f"{prefix}.internal.routed"
        self.scores = f"{prefix}.internal.scores"
        self.by_road = f"{prefix}.internal.by-road"
        self.sensors_changelog = self.changelog("sensors")
        self.alerts_changelog = self.changelog("alerts")

    def changelog(self, table: str) -> str:
        return f"{self.internal}{table}-changelog"

    def changelogs(self) -> tuple[str, ...]:
        return self.sensors_changelog, self.alerts_changelog

    def specs(self) -> dict[str, TopicSpec]:
        """The topics that every deployment has."""
        public = self.forecasts, self.volatility, self.alerts, self.rejected, self.metering
        events = self.routed, self.scores, *public, self.readings
        return dict.fromkeys(self.changelogs(), CHANGELOG) | dict.fromkeys(events, EVENTS)


def ensure_topics(
    settings: Settings, only: tuple[str, ...] = (), specs: Mapping[str, TopicSpec] | None = None
) -> int:
    """Create the topics that are missing, or `only` those named. Returns the state's partitions."""
    admin, specs = connect(settings), specs or Topics(settings.prefix).specs()
    deadline = time.monotonic() + _TIMEOUT_S
    trouble = None
    while True:  # until the brokers know the new topics, whoever created them
        existing, brokers = partition_counts(admin, settings)
        partitions = _agreed_partitions(settings, specs, existing)
        missing: dict[int, dict[str, Mapping[str, str]]] = {}  # by their partitions
        for name, spec in specs.items():
            if name not in existing and (not only or name in only):
                missing.setdefault(spec.partitions or partitions, {})[name] = spec.config
        if not missing:
            return partitions
        if not settings.create_topics:
            lists = " ".join(to_create(shapes, count) for count, shapes in missing.items())
            raise UserError(f"--create-topics is false. {lists}")
        if time.monotonic() > deadline:
            names = ", ".join(name for shapes in missing.values() for name in shapes)
            raise trouble or Unreachable(f"Kafka has not finished creating {names}. Try again.")
        try:
            for count, shapes in missing.items():
                create_topics(admin, settings, shapes, count, brokers)
        except Unreachable as error:
            trouble = error
        time.sleep(0.5 if trouble else 0.05)


def partition_counts(
    admin: AdminClient, settings: Settings, only: str | None = None
) -> tuple[dict[str, int], int]:
    """The partitions of each topic that exists, and the number of brokers."""
    try:
        cluster = admin.list_topics(only, timeout=10)
    except KafkaException as error:
        raise Unreachable(f"Lost Kafka at {settings.broker}: {error.args[0].str()}.") from None
    counts = {name: len(topic.partitions) for name, topic in cluster.topics.items()}
    return {name: count for name, count in counts.items() if count}, len(cluster.brokers)


def other_partition_count(stored: int | str, found: int) -> str:
    return (
        f"The state was written for {stored} partitions, but its topics now have {found}, so "
        f"sensors would lose what they have learnt. Move it with {_MOVE}."
    )


def _agreed_partitions(
    settings: Settings, specs: Mapping[str, TopicSpec], existing: dict[str, int]
) -> int:
    topics = Topics(settings.prefix)
    internal = topics.sensors_changelog, *(t for t in specs if t.startswith(topics.internal))
    counts = {topic: existing[topic] for topic in internal if topic in existing}
    if "partitions" in settings.given:
        counts["--partitions"] = settings.partitions
    if not counts:
        return existing.get(topics.readings, settings.partitions)
    first, partitions = next(iter(counts.items()))
    for name, count in counts.items():
        if count != partitions:
            raise UserError(
                f"{name} has {count} partitions but {first} has {partitions}, and sensors would "
                f"lose their state. Keep the two alike; to change the count, use {_MOVE}."
            )
    return partitions
