"""What the runtime needs to know of the agents, topics and tables that it runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from confluent_kafka import Message

from stream_app.kafka.offsets import TP
from stream_app.kafka.topics import TopicSpec
from stream_app.observe.status import Status
from stream_app.runtime.outbox import Outbox
from stream_app.settings import Settings
from stream_app.state.records import Record


class Store(Protocol):
    """One partition of a table."""

    faults: int
    isolate_sensors: bool
    format_1_offsets: dict[str, int]

    @property
    def changed(self) -> bool: ...

    def take_changes(self, spare_bytes: float) -> list[Record]:
        """Those that may wait, such as snapshots, only up to `spare_bytes`."""

    def restore(self, key: bytes, value: bytes | None) -> None: ...

    def finish_restore(self, beat: Callable[[], None]) -> None: ...

    def belongs_to(self, partition: int, partitions: int) -> bool: ...


class StateTable(Protocol):
    name: str  # its changelog is named after it
    shards: dict[int, Any]  # by partition; recovery fills it
    may_be_carried: bool  # see state/carried.py

    def new_shard(self, label: str) -> Store: ...


class Progress(NamedTuple):
    """How far the input has been read. Times are by the wall clock."""

    read_until_s: float = 0.0  # this worker has read all that its partitions offered by then
    handled_until_s: float = 0.0  # the group has handled all that anybody had written by then
    lag: int = 0


@dataclass
class Batch:
    """What one partition has for an agent."""

    topic: str
    partition: int
    messages: list[Message] = field(default_factory=list)
    values: list[Any] = field(default_factory=list)  # of an internal topic: its decoded records


class Postponed(Exception):
    """A batch cannot be handled yet. Nothing of it has been, and it will be delivered again."""


class Topology(Protocol):
    """Agents that share a consumer group and commit together.

    Whoever is assigned partition n of the anchor runs task n: that partition of every table, and
    the input partitions that `routing.task_of` gives it.
    """

    group: str
    status: Status
    anchor: str
    inputs: list[str]
    # Those inputs to which agents hand records in memory, from upstream to downstream.
    forwarded: list[str]
    pattern: str  # more inputs, by name
    batch_messages: int

    @property
    def tables(self) -> Sequence[StateTable]:
        """The first one's changelog also keeps the offsets."""

    def specs(self) -> dict[str, TopicSpec]:
        """Every topic that must exist."""

    def describe(self, tasks: list[int]) -> str:
        """For the log, once these tasks are restored."""

    def reset(self, settings: Settings) -> None:
        """Called between sessions: forget all that a failed transaction may have left unwritten."""

    def deliver(self, tp: TP, messages: list[Message], outbox: Outbox) -> None:
        """May raise Postponed. After any other error, memory counts as ahead of the log."""

    def tick(self, progress: Progress, outbox: Outbox, all_timers: bool = False) -> None:
        """Run the timers that are due."""

    def drain(self, outbox: Outbox) -> None:
        """Handle all that was forwarded in memory. Called before each checkpoint."""
