"""The topics' names and shapes, and their creation."""

import time

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from stream_app.errors import UserError
from stream_app.kafka.client import Unreachable, connect
from stream_app.kafka.topic_creation import create_topics, to_create
from stream_app.settings import Settings

_TIMEOUT_S = 20
_CHANGELOG = {
    "cleanup.policy": "compact",
    # Only closed segments are compacted; by default one stays open for a week or a gigabyte.
    "segment.bytes": str(32 << 20),
    "segment.ms": str(3600_000),
    "min.cleanable.dirty.ratio": "0.3",
    "delete.retention.ms": str(3600_000),
}


class Topics:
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
        self.sensors_changelog = f"{prefix}.internal.sensors-changelog"
        self.alerts_changelog = f"{prefix}.internal.alerts-changelog"

    def shapes(self) -> dict[str, dict[str, str]]:
        """Every topic, with the configuration that it needs."""
        public = self.forecasts, self.volatility, self.alerts, self.rejected, self.metering
        return {
            self.sensors_changelog: _CHANGELOG,
            self.alerts_changelog: _CHANGELOG | {"segment.bytes": str(8 << 20)},
            self.routed: {"cleanup.policy": "delete"},
            self.scores: {"cleanup.policy": "delete"},
            **{name: {"cleanup.policy": "delete"} for name in (*public, self.readings)},
        }

    def changelogs(self) -> tuple[str, ...]:
        return self.sensors_changelog, self.alerts_changelog

    def inputs(self) -> tuple[str, ...]:
        """Partition n of these, and of the changelogs, belongs to one worker."""
        return self.readings, self.routed, self.scores


def ensure_topics(settings: Settings, only: tuple[str, ...] = ()) -> int:
    """Create the topics that are missing, or `only` those named. Returns the partition count."""
    admin, topics = connect(settings), Topics(settings.prefix)
    deadline = time.monotonic() + _TIMEOUT_S
    trouble = None
    while True:  # until the brokers know the new topics, whoever created them
        existing, brokers = partition_counts(admin, settings)
        partitions = _agreed_partitions(settings, existing)
        missing = {
            name: config
            for name, config in topics.shapes().items()
            if name not in existing and (not only or name in only)
        }
        if not missing:
            return partitions
        if not settings.create_topics:
            raise UserError(f"--create-topics is false. {to_create(missing, partitions)}")
        if time.monotonic() > deadline:
            unfinished = f"Kafka has not finished creating {', '.join(missing)}. Try again."
            raise trouble or Unreachable(unfinished)
        try:
            create_topics(admin, settings, missing, partitions, brokers)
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


def _agreed_partitions(settings: Settings, existing: dict[str, int]) -> int:
    topics = Topics(settings.prefix)
    counts = {t: existing[t] for t in topics.changelogs() + topics.inputs() if t in existing}
    if not counts:
        return settings.partitions
    first, partitions = next(iter(counts.items()))
    wanted = counts | (
        {"--partitions": settings.partitions} if "partitions" in settings.given else {}
    )
    for name, count in wanted.items():
        if count != partitions:
            raise UserError(
                f"{name} has {count} partitions but {first} has {partitions}, and sensors would "
                "lose their state. Keep the two alike; to change the count, use `roadcast state "
                "export`, then `roadcast state import` under a new --prefix."
            )
    return partitions
