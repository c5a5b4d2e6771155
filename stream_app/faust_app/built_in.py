"""roadcast's own agents, as the runtime sees them."""

import asyncio
import re
from collections.abc import Coroutine, Sequence
from typing import TYPE_CHECKING, Any

import faust
from confluent_kafka import Message
from faust.types import tuples

from stream_app.agents.rejections import rejections
from stream_app.errors import UserError
from stream_app.faust_app import context
from stream_app.faust_app.actors import Actor, is_built_in
from stream_app.faust_app.tables import ShardedTable
from stream_app.faust_app.topics import Topic
from stream_app.kafka.offsets import TP
from stream_app.kafka.topics import CHANGELOG, Topics, TopicSpec
from stream_app.pipeline.reading import Origin, Unusable
from stream_app.runtime.outbox import Outbox, Outgoing
from stream_app.runtime.topology import Batch, Progress
from stream_app.settings import Settings

if TYPE_CHECKING:
    from stream_app.faust_app.app import App


class BuiltInTopology:
    """Owns the event loop and actors of the agents in `stream_app.app`, which take batches.

    An error in one reaches the session, which goes back to the last commit.
    """

    batch_messages = 2000

    def __init__(self, app: "App") -> None:
        self._app, self._loop, settings = app, asyncio.new_event_loop(), app.settings
        self.group, self.status, self.pattern = settings.prefix, app.status, settings.source
        self._names, self._topics = Topics(settings.prefix), [t for t in app.declared if t.is_used]
        agents: list[Any] = [agent for agent in app.agents.values() if is_built_in(agent.fun)]
        self._actors = [(a.channel, Actor(a)) for a in agents if a.channel.is_used]
        self._timers = [timer for timer in app.timers if is_built_in(timer.function)]
        self.inputs = [name for topic, _ in self._actors for name in topic.topics]
        self.forwarded = [name for name in self.inputs if name.startswith(self._names.internal)]
        self.anchor = self.forwarded[0]
        sharded = (table for table in app.tables.values() if isinstance(table, ShardedTable))
        self.tables: Sequence[ShardedTable[Any]] = [
            table for table in sharded if table.when(settings)
        ]
        self.outbox = Outbox()
        self._in_memory: dict[str, dict[int, list[Any]]] = {name: {} for name in self.forwarded}
        for name in sorted(self.specs()) if self.pattern else ():
            if re.fullmatch(self.pattern, name):
                raise UserError(
                    f"--source matches roadcast's own topic {name}. Narrow the pattern; "
                    f"{self._names.readings} is always read."
                )
        self.reset(settings)
        for table in self.tables:
            table.new_shard("")  # it checks its settings

    def specs(self) -> dict[str, TopicSpec]:
        changelogs = {self._names.changelog(table.name): CHANGELOG for table in self.tables}
        return changelogs | {name: topic.spec for topic in self._topics for name in topic.topics}

    def describe(self, tasks: list[int]) -> str:
        return f"Worker ready, with partitions {tasks} and {len(self.tables[0])} sensors."

    def reset(self, settings: Settings) -> None:
        self._app.settings = settings
        for table in self.tables:
            table.shards = {}
        for waiting in self._in_memory.values():
            waiting.clear()
        for _, actor in self._actors:
            self._run(actor.start(), Outbox())

    def deliver(self, tp: TP, messages: list[Message], outbox: Outbox) -> None:
        self._run(self._hand_over(Batch(*tp, messages)), outbox)

    def drain(self, outbox: Outbox) -> None:
        if any(self._in_memory.values()):
            self._run(self._drain(), outbox)

    def tick(self, progress: Progress, outbox: Outbox, all_timers: bool = False) -> None:
        for timer in self._timers:
            if all_timers or timer.is_due:
                with timer.running():
                    self._run(timer.function(progress), outbox)
                self.drain(outbox)

    def send(self, topic: Topic, messages: list[Outgoing]) -> None:
        self.outbox.messages += messages

    def forward(self, topic: Topic, partition: int | None, value: Any) -> bool:
        waiting = self._in_memory.get(topic.get_topic_name())
        if waiting is None or partition is None or partition not in self.tables[0].shards:
            return False
        waiting.setdefault(partition, []).append(value)
        return True

    def _run(self, coroutine: Coroutine[Any, Any, Any], outbox: Outbox) -> None:
        self.outbox = outbox
        context.running.set(self)
        self._loop.run_until_complete(coroutine)

    async def _drain(self) -> None:
        for name, waiting in self._in_memory.items():  # from upstream to downstream
            while waiting:
                partition = next(iter(waiting))
                await self._hand_over(Batch(name, partition, values=waiting.pop(partition)))

    async def _hand_over(self, batch: Batch) -> None:
        named = [(topic, actor) for topic, actor in self._actors if batch.topic in topic.topics]
        readers = named or [(topic, actor) for topic, actor in self._actors if topic.pattern]
        if batch.messages and batch.topic in self._in_memory:
            self._decode(readers[0][0], batch)
        message = tuples.Message(
            batch.topic, batch.partition, -1, 0.0, 0, None, None, None, None,
            generation_id=self._app.consumer_generation_id,
        )  # fmt: skip
        for _, actor in readers:
            if not actor.is_running:
                await actor.start()
            await actor.handle(0, faust.Event(self._app, None, batch, None, message))

    def _decode(self, topic: Topic, batch: Batch) -> None:
        assert topic.decode_struct is not None
        for message in batch.messages:
            try:
                batch.values.append(topic.decode_struct(payload := message.value() or b""))
            except (ValueError, RecursionError) as error:
                detail = f"This topic is for roadcast's own records, and this is none: {error}."
                origin = Origin(batch.topic, batch.partition, message.offset() or 0, payload)
                refused = rejections([(Unusable("invalid", detail), origin)], self.outbox.count)
                self._app.rejected.send_all(refused)
