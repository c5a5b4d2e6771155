"""Everything that the next transaction will write."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from stream_app.observe.status import Tally

BY_KEY = -1  # leave the partition to the partitioner

# The arguments of `Producer.produce`: topic, value, key, partition, and for some messages more.
Outgoing = tuple[Any, ...]


@dataclass
class Outbox:
    """Owns the agents' output from one checkpoint to the next."""

    messages: list[Outgoing] = field(default_factory=list)
    input_bytes: int = 0  # bounds the transaction's size
    # For the metrics, which count only what was committed.
    tally: Tally = field(default_factory=Counter)
    arrivals_s: list[float] = field(default_factory=list)

    @property
    def commit_now(self) -> bool:
        """Whether somebody waits for this. Offsets alone can ride with a later transaction."""
        return bool(self.messages or self.arrivals_s)

    def count(self, name: str, amount: int = 1, label: str = "") -> None:
        self.tally[name, label] += amount
