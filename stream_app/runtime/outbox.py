"""Everything that the next transaction will write."""

from collections import Counter
from dataclasses import dataclass, field

from confluent_kafka import TopicPartition

from stream_app.observe.status import Tally

BY_KEY = -1  # leave the partition to the partitioner

# topic, value, key, partition: as `Producer.produce` takes them
Outgoing = tuple[str, bytes | None, bytes | None, int]


@dataclass
class Outbox:
    messages: list[Outgoing] = field(default_factory=list)
    offsets: list[TopicPartition] = field(default_factory=list)
    readings: int = 0  # bounds the transaction's size
    urgent: bool = False  # somebody waits for this; the rest can ride with the next transaction
    # Each partition written costs a transaction a round trip, so the alerts' table and offsets
    # are left out until an alert is published, or the session asks.
    with_alerts: bool = False
    # For the metrics, which count only what was committed.
    tally: Tally = field(default_factory=Counter)
    arrivals_s: list[float] = field(default_factory=list)

    def count(self, name: str, amount: int = 1, label: str = "") -> None:
        self.tally[name, label] += amount
