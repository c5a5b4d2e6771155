"""Export all state to a file, and import it under another prefix or into another cluster."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec
from confluent_kafka import KafkaException

from stream_app.errors import UserError
from stream_app.kafka.client import new_producer
from stream_app.kafka.topics import CHANGELOG, Topics, ensure_topics
from stream_app.settings import Settings
from stream_app.state import archive, records
from stream_app.state.repartition import Placed, Repartition
from stream_app.state.stored import Stored

_TRANSACTION_S = 900  # the most that brokers allow by default


def export_state(stored: Stored, path: Path, events: dict[bytes, bytes]) -> None:
    tables = (table for p in range(stored.partitions) for table in stored.tables(p).items())
    archive.write(path, tables, events)


def import_state(settings: Settings, path: Path) -> tuple[int, int]:
    """All of it or none, in one transaction. Returns the numbers of sensors and of partitions."""
    topics = Topics(settings.prefix)
    # The whole file is read first, so that a wrong one creates no topics.
    changelogs = {topics.changelog(table): CHANGELOG for table, _ in archive.read(path)}
    partitions = ensure_topics(settings, specs=topics.specs() | changelogs)
    repartition = Repartition(partitions, settings.prefix)
    stored = Stored(settings)
    config = {
        "transactional.id": f"{settings.prefix}-import",
        "transaction.timeout.ms": _TRANSACTION_S * 1000,
    }
    producer = new_producer(settings, config)
    producer.init_transactions(60)  # also ends an import that was cut short
    tables = (found for p in range(stored.partitions) for found in stored.tables(p).values())
    if stored.workers() or any(not k.startswith(records.OF_THE_TASK) for t in tables for k in t):
        raise UserError(
            f"--prefix {settings.prefix} already has state or workers. Import under a new prefix, "
            "before any worker starts there."
        )
    producer.begin_transaction()
    try:
        for n, (table, partition, key, value) in enumerate(_placed(path, repartition)):
            producer.produce(stored.topics.changelog(table), value, key, partition)
            if n % 1000 == 0:
                producer.flush(_TRANSACTION_S)
        producer.commit_transaction(_TRANSACTION_S)
    except BaseException:
        with suppress(KafkaException):
            producer.abort_transaction(20)
        raise
    return repartition.sensors, stored.partitions


def _placed(path: Path, repartition: Repartition) -> Iterator[Placed]:
    try:
        for table, found in archive.read(path):
            yield from repartition.add(table, found)
    except msgspec.DecodeError as error:
        raise UserError(
            f"{path} holds a damaged record ({error}). Let a worker set it aside, and export again."
        ) from None
    yield from repartition.finish()
