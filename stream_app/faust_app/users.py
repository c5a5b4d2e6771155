"""The agents of `--agents`, as the runtime sees them.

They have a thread, a consumer group and transactions of their own, so that nothing they do can hold
up a forecast.
"""

import asyncio
import inspect
import logging
import time
from collections.abc import Coroutine
from typing import TYPE_CHECKING, Any

import faust
from confluent_kafka import Message

from stream_app.agents.rejections import rejections
from stream_app.errors import UserError
from stream_app.faust_app import context, unit_of_work
from stream_app.faust_app.actors import Actor, is_built_in, without_exit
from stream_app.faust_app.tables import Table
from stream_app.faust_app.topics import Topic
from stream_app.kafka.client import Unreachable
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.offsets import TP
from stream_app.kafka.topics import CHANGELOG, EVENTS, Topics, TopicSpec, ensure_topics
from stream_app.kafka.wire_format import WireFormat
from stream_app.observe.status import Status
from stream_app.pipeline.reading import Origin, Unusable
from stream_app.runtime.outbox import BY_KEY, Outbox, Outgoing
from stream_app.runtime.topology import Postponed, Progress, StateTable
from stream_app.settings import Settings
from stream_app.state.retries import Retries, Retry

if TYPE_CHECKING:
    from stream_app.faust_app.app import App

log = logging.getLogger(__name__)
_MAX_RETRIES = 20_000  # events; beyond that the rest waits in Kafka
_RETRY_ROUND_S = 1.0


class _RetryTable:
    name, may_be_carried = "agents", False

    def __init__(self) -> None:
        self.shards: dict[int, Retries] = {}

    def new_shard(self, label: str) -> Retries:
        return Retries()

    def __len__(self) -> int:
        return sum(len(shard.stored) for shard in self.shards.values())


class UsersTopology:
    """Owns the event loop and actors of users' agents, and the events that they have raised on."""

    batch_messages, pattern = 1, ""

    def __init__(self, app: "App") -> None:
        """Runs each agent until it asks for an event, which is when it declares its `group_by`."""
        self._app, self._loop, self._settings = app, asyncio.new_event_loop(), app.settings
        self._names, self._wire_format = Topics(app.settings.prefix), WireFormat(app.settings)
        self.group, self.status = f"{app.settings.prefix}-agents", Status(app.settings)
        agents: list[Any] = [agent for agent in app.agents.values() if not is_built_in(agent.fun)]
        self._actors = [Actor(agent) for agent in agents]
        self._timers = [timer for timer in app.timers if not is_built_in(timer.function)]
        for timer in self._timers:
            timer.due_s = time.monotonic() + timer.interval_s
        for actor in self._actors:
            self._run(actor.start())
        self._readers: dict[str, list[tuple[Actor, int]]] = {}  # by topic, each with its inlet
        for actor in self._actors:
            for number, inlet in enumerate(actor.inlets):
                self._check(inlet.topic, f"The agent {actor.name} reads")
                for name in inlet.topic.topics:
                    self._readers.setdefault(name, []).append((actor, number))
        self.anchor = f"{self._names.internal}agents"  # it stays empty
        self.inputs, self.forwarded = [self.anchor, *self._readers], list[str]()
        self._retries = _RetryTable()
        own = [table for table in app.tables.values() if isinstance(table, Table)]
        self.tables: list[StateTable] = [self._retries, *own]
        self._partitions: dict[str, int] = {}  # of the topics that have been asked about
        self._created = set(self.specs())

    def specs(self) -> dict[str, TopicSpec]:
        used = (t for t in (*self._app.declared, *self._app.of_users) if t.is_used)
        theirs = {
            n: t.spec._replace(checked=False) for t in used if not t.is_internal for n in t.topics
        }
        changelogs = {self._names.changelog(table.name): CHANGELOG for table in self.tables}
        return changelogs | {self.anchor: EVENTS} | theirs

    def describe(self, tasks: list[int]) -> str:
        return f"The agents of --agents are ready, with partitions {tasks}."

    def reset(self, settings: Settings) -> None:
        self._app.settings = self._settings = settings
        self._partitions = {}
        for table in self.tables:
            table.shards = {}

    def deliver(self, tp: TP, messages: list[Message], outbox: Outbox) -> None:
        if len(self._retries) >= _MAX_RETRIES:
            raise Postponed(f"Agents have {_MAX_RETRIES:,} events to try again.")
        (message,), task = messages, tp.partition % self._settings.partitions
        retries, readers = self._retries.shards[task], self._readers.get(tp.topic, ())
        # All are decoded first: once an agent has had it, the message cannot be postponed.
        events = [
            self._event(actor.inlets[inlet].topic, message, outbox) for actor, inlet in readers
        ]
        for (actor, inlet), event in zip(readers, events, strict=True):
            if event is None:
                continue
            retry = Retry.of(actor.name, message)
            if retry.line in retries.queues:
                retries.add(retry)
            elif not self._handled(actor, inlet, event, task, outbox):
                retries.add(retry).failed()

    def drain(self, outbox: Outbox) -> None:
        """Nothing goes from one of these agents to another but through Kafka."""

    def tick(self, progress: Progress, outbox: Outbox, all_timers: bool = False) -> None:
        tasks, until_s = self._retries.shards, time.monotonic() + _RETRY_ROUND_S
        for task, retries in tasks.items():
            for queue in sorted(retries.queues.values(), key=lambda queue: queue.due_s):
                while queue.events and queue.due_s <= time.monotonic() < until_s:
                    if self._retried(queue.events[0], task, outbox):
                        retries.remove_first(queue)
                    else:
                        queue.failed()
        for timer in self._timers:
            if timer.is_due and (0 in tasks if timer.on_leader else tasks):
                arguments = [self._app] if inspect.signature(timer.function).parameters else []
                with timer.running():
                    call = without_exit(timer.function(*arguments))
                    self._attempt(call, None, outbox, f"The timer {timer.function.__name__} failed")
        service = self._app.status
        service.agent_lag, service.agent_events_waiting = progress.lag, len(self._retries)

    def send(self, topic: Topic, messages: list[Outgoing]) -> None:
        """What Kafka would refuse must fail here, or it would fail every transaction."""
        unit = unit_of_work.current()
        self._check(topic, "An agent sends to")
        for name, value, key, partition, *more in messages:
            headers = more[-1] if more else []
            parts = value, key, *(part for header in headers for part in header)
            if not all(part is None or isinstance(part, bytes | str) for part in parts):
                raise TypeError(f"A key, value or header for {name} is neither bytes nor text.")
            size = sum(len(p.encode() if isinstance(p, str) else p or b"") for p in parts)
            unit_of_work.check_size(size, f"A message for {name}")
            # The topics that were declared at the start exist.
            known = partition == BY_KEY and name in self._created
            if not (known or partition in range(BY_KEY, self._count(topic, name))):
                raise ValueError(f"{name} has no partition {partition!r}.")
            if key is None and topic.compacting:
                raise ValueError(f"{name} is compacted, so its messages need a key.")
        unit.messages += messages

    def forward(self, topic: Topic, partition: int | None, value: Any) -> bool:
        return False

    def _check(self, topic: Topic, doing: str) -> None:
        if topic.pattern or topic.is_internal:
            raise UserError(f"{doing} {topic}, which is for roadcast's own agents.")
        if not topic.is_used:
            raise UserError(f"{doing} {topic}, which these settings do not make.")

    def _count(self, topic: Topic, name: str) -> int:
        """A topic that is first named while an agent runs is created then."""
        while name not in self._partitions:
            if not (found := Cluster(self._settings).layout([name])):
                ensure_topics(self._settings, specs={name: topic.spec})
            self._partitions |= {known: info.partitions for known, info in found.items()}
        return self._partitions[name]

    def _event(self, topic: Topic, message: Message, outbox: Outbox) -> faust.Event | None:
        is_reading, payload = message.topic() == self._names.readings, message.value()
        try:
            unit_of_work.check_size(len(payload or b"") + len(message.key() or b""), "It")
            if is_reading:
                payload = self._wire_format.value(message).removeprefix(b"\xef\xbb\xbf")
            event = topic.event(message, payload)
        except Unreachable as error:
            raise Postponed(str(error)) from None
        except Exception as error:
            if not is_reading:  # or the ingest agent has rejected it
                refusal = Unusable("invalid", f"An agent of --agents cannot read it: {error}")
                place = message.topic() or "", message.partition() or 0, message.offset() or 0
                origin = Origin(*place, payload or b"")
                with unit_of_work.opened(None, outbox.messages):
                    self._app.rejected.send_all(
                        rejections([(refusal, origin)], self._app.status.count)
                    )
            return None
        return None if is_reading and not getattr(event.value, "sensor_id", True) else event

    def _retried(self, retry: Retry, task: int, outbox: Outbox) -> bool:
        for actor, inlet in self._readers.get(retry.topic, ()):
            if actor.name == retry.agent:
                try:
                    event = self._event(actor.inlets[inlet].topic, retry.message, outbox)
                except Postponed:
                    return False
                return event is None or self._handled(actor, inlet, event, task, outbox)
        log.warning(
            "Events wait for the agent %s, which no longer reads %s.", retry.agent, retry.topic
        )
        return False

    def _handled(
        self, actor: Actor, inlet: int, event: faust.Event, task: int, outbox: Outbox
    ) -> bool:
        at = event.message
        failure = f"The agent {actor.name} failed, and will get offset {at.offset} of "
        failure += f"{TP(at.topic, at.partition)} again"
        if not actor.is_running:
            try:
                self._run(actor.start())
            except Exception:
                log.exception("The agent %s cannot start again.", actor.name)
                return False
        return self._attempt(actor.handle(inlet, event), task, outbox, failure)

    def _attempt(
        self, call: Coroutine[Any, Any, Any], task: int | None, outbox: Outbox, failure: str
    ) -> bool:
        try:
            with unit_of_work.opened(task, outbox.messages):
                self._run(call)
        except (Exception, asyncio.CancelledError):
            log.exception(f"{failure.replace('%', '%%')}%s", ".")  # each agent has its own limit
            return False
        return True

    def _run(self, call: Coroutine[Any, Any, Any]) -> None:
        async def in_time() -> None:
            async with asyncio.timeout(self._settings.stall_timeout_s / 2):
                await call

        context.running.set(self)
        self._loop.run_until_complete(in_time())
