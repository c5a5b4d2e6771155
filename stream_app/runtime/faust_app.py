"""The only module that knows Faust's internals.

Faust runs the agents and holds their tables. Its own consumer, producer and recovery lose and
repeat messages under faults (docs/architecture.md), so they are never started: the session hands
batches to the agents, and the tables' changelog records go into its transaction.
"""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Generic, TypeVar, cast

import faust
from confluent_kafka import Message
from faust.app.base import BootStrategy
from faust.transport.base import Transport
from faust.types import tuples

from stream_app.errors import RoadcastError
from stream_app.kafka.offsets import TP
from stream_app.runtime.outbox import Outbox
from stream_app.state.shard import Shard

FAUST_VERSION = "0.15.3"
S = TypeVar("S", bound=Shard)


@dataclass
class Batch:
    """Messages of one partition, as one Faust event: its cost an event is ten times the model's."""

    tp: TP
    messages: list[Message]
    outbox: Outbox


class Table(faust.Table[int, Any], Generic[S]):
    """Maps each partition that this worker owns to its shard."""

    anchor: str  # whoever is assigned partition n of this topic owns shard n
    inputs: tuple[str, ...]  # the topics whose offsets the shards keep
    new_shard: Callable[[str], S]

    @property
    def shards(self) -> dict[int, S]:
        return cast(dict[int, S], cast(Any, self.data).data)

    def changelog(self, partition: int) -> TP:
        return TP(self.changelog_topic.get_topic_name(), partition)

    def write_changes(self, partition: int, outbox: Outbox) -> None:
        topic, changes = self.changelog(partition).topic, self.shards[partition].take_changes()
        outbox.messages += [(topic, value, key, partition) for key, value in changes]
        outbox.count("changelog_bytes", sum([len(k) + len(v or b"") for k, v in changes]))


class _AgentsOnly(BootStrategy):
    def server(self) -> list[Any]:
        return [self.app.agents]


class _Faust(faust.App):
    BootStrategy = _AgentsOnly

    def _new_transport(self) -> Transport:
        """The default is the aiokafka driver, which we never use and which aiokafka 0.15 breaks."""
        return Transport(self.conf.broker_consumer, self, loop=self.loop)

    _new_producer_transport = _new_transport

    def _create_directories(self) -> None:
        """Nothing is kept on disk."""

    async def on_started(self) -> None:
        """Faust would wait here for its own recovery."""


class App:
    """A Faust app whose event loop runs whenever a batch is delivered."""

    def __init__(self, name: str) -> None:
        require_faust()
        for logger in ("faust", "mode", __name__):
            logging.getLogger(logger).setLevel(logging.ERROR)
        self._loop = asyncio.new_event_loop()
        asyncio.set_event_loop(self._loop)
        self._faust = _Faust(name, loop=self._loop, store="memory://", web_enabled=False)
        self._faust.consumer = cast(Any, SimpleNamespace(
            beacon=self._faust.beacon.new(name), assignment=set, unacked=set(),
            _unacked_messages=set(),
        ))  # fmt: skip
        self._queues: dict[str | None, asyncio.Future[Any]] = {}  # of the agents, by topic
        self._done: asyncio.Future[None]
        self.tables: list[Table[Any]] = []

    def table(
        self, changelog: str, inputs: tuple[str, ...], new_shard: Callable[[str], S]
    ) -> Table[S]:
        topic = self._faust.topic(changelog, acks=False)
        table: Table[S] = Table(self._faust, name=changelog, changelog_topic=topic)
        table.anchor, table.inputs, table.new_shard = inputs[0], inputs, new_shard
        self._faust.tables.add(table)
        self.tables.append(table)
        return table

    def agent(self, name: str, topics: tuple[str, ...], handle: Callable[[Batch], None]) -> None:
        """An agent with no topics takes those that the others do not."""

        queue = self._loop.create_future()
        self._queues |= dict.fromkeys(topics or [None], queue)

        async def run(batches: Any) -> None:
            queue.set_result(batches.channel.queue)
            async for batch in batches:
                try:
                    handle(batch)
                except Exception as error:  # Faust would log it, and go on without the batch
                    self._done.set_exception(error)
                else:
                    self._done.set_result(None)

        channel = self._faust.topic(*topics, acks=False) if topics else self._faust.channel()
        self._faust.agent(channel, name=name)(cast(Any, run))

    def start(self) -> None:
        self._loop.run_until_complete(self._faust.start())
        self._loop.run_until_complete(asyncio.gather(*self._queues.values()))
        self._faust.flow_control.resume()

    def deliver(self, batch: Batch) -> None:
        """Returns when the batch's agent has handled it, and raises what the agent raised."""
        queue = self._queues.get(batch.tp.topic) or self._queues[None]
        message = tuples.Message(
            *batch.tp, batch.messages[0].offset() or 0, 0.0, 0, None, None, None, None,
            generation_id=self._faust.consumer_generation_id,
        )  # fmt: skip
        self._done = self._loop.create_future()
        event = faust.Event(self._faust, None, cast(Any, batch), None, message)
        queue.result().put_nowait(event)
        self._loop.run_until_complete(self._done)


def require_faust() -> None:
    if faust.__version__ != FAUST_VERSION:
        raise RoadcastError(
            f"The worker relies on the internals of Faust {FAUST_VERSION}, but {faust.__version__} "
            f"is installed. Run: pip install faust-streaming=={FAUST_VERSION}"
        )
