"""Faust's app, as a record of what has been declared. The runtime does the running."""

import asyncio
import inspect
import logging
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import faust
from faust.transport.base import Transport
from mode.utils.times import Seconds, want_seconds

from stream_app.errors import RoadcastError, UserError
from stream_app.faust_app import modules
from stream_app.faust_app.actors import Agent
from stream_app.faust_app.built_in import BuiltInTopology
from stream_app.faust_app.refusals import refuse, refuse_options, without
from stream_app.faust_app.tables import ShardedTable, Table
from stream_app.faust_app.timers import Timer
from stream_app.faust_app.topics import Topic
from stream_app.faust_app.users import UsersTopology
from stream_app.kafka.topics import Topics
from stream_app.observe.status import Status
from stream_app.runtime.topology import Topology
from stream_app.settings import Settings as WorkerSettings
from stream_app.state.shard import Shard

FAUST_VERSION = "0.15.3"
S = TypeVar("S", bound=Shard)
F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T", bound=faust.Table[Any, Any])
When = Callable[[WorkerSettings], bool]
_TOPIC_OPTIONS = (
    "schema", "key_type", "value_type", "key_serializer", "value_serializer", "partitions",
    "retention", "compacting", "deleting", "config", "allow_empty", "internal", "has_prefix",
    "maxsize",
)  # fmt: skip


def _always(settings: WorkerSettings) -> bool:
    return True


class _FixedSettings(faust.Settings):
    def __setattr__(self, name: str, value: Any) -> None:
        if vars(self).get("_fixed") and not name.startswith("_"):
            refuse(f"setting app.conf.{name}", "The worker's own settings apply: docs/settings.md.")
        super().__setattr__(name, value)


@without(
    "App",
    {
        "task crontab service": "Use @app.timer.",
        "page table_route topic_route command": "Send what others need to a topic.",
        "channel stream": "Use a topic, and read it with @app.agent(topic).",
        "GlobalTable SetTable SetGlobalTable": "Use app.Table, whose values may be sets.",
        "main start Worker discover config_from_object LiveCheck": (
            "Start the agents with `roadcast run --agents MODULE`."
        ),
        "commit maybe_start_producer start_client": "The worker commits each event's work itself.",
        "is_leader": "Use @app.timer(..., on_leader=True).",
    },
)
class App(faust.App):
    """Owns the declared topics, tables, agents and timers. The worker calls `topologies` once."""

    Settings = _FixedSettings

    def __init__(self) -> None:
        require_faust()
        for logger in ("faust", "mode"):
            logging.getLogger(logger).setLevel(logging.ERROR)
        self.settings = WorkerSettings()
        self.status = Status(self.settings)
        self.declared: list[Topic] = []  # by `stream_app.app`
        self.of_users: list[Topic] = []
        self.timers: list[Timer] = []
        self._built_in: BuiltInTopology | None = None
        super().__init__("roadcast", loop=asyncio.new_event_loop(), Agent=Agent, Topic=Topic)
        vars(self.conf)["_fixed"] = True
        # A stream asks these two whether its events are to be skipped or acknowledged.
        self.consumer = cast(Any, SimpleNamespace(unacked=set()))
        self.flow_control.resume()

    def topologies(self, settings: WorkerSettings) -> list[Topology]:
        """Raises UserError for a mistake in the settings or in users' agents."""
        self.settings, self.status = settings, Status(settings)
        self._built_in = BuiltInTopology(self)
        if not settings.agents:
            return [self._built_in]
        with modules.in_one_line(settings.agents):
            modules.import_agents(self)
            return [self._built_in, UsersTopology(self)]

    def count(self, name: str, amount: int = 1, label: str = "") -> None:
        """For the built-in agents: add to a metric, once the transaction is committed."""
        assert self._built_in is not None
        self._built_in.outbox.count(name, amount, label)

    @property
    def rejected(self) -> Topic:
        name = Topics(self.settings.prefix).rejected
        return next(topic for topic in self.declared if name in topic.topics)

    def topic(self, *names: str, when: When = _always, **options: Any) -> Topic:
        """A topic is created, and its agents run, only if `when` holds for the settings."""
        declared = self.declared if self._built_in is None else self.of_users
        allowed = _TOPIC_OPTIONS + ("pattern",) * (declared is self.declared)
        refuse_options(
            "app.topic", {k: v for k, v in options.items() if k not in allowed}, acks=True
        )
        topic = cast(Topic, super().topic(*names, **options))
        topic.when = when
        if not names or not any(
            known.topics == topic.topics for known in (*self.declared, *declared)
        ):
            declared.append(topic)
        return topic

    def agent(  # type: ignore[override]
        self, channel: Topic | str | None = None, *, name: str | None = None, **options: Any
    ) -> Callable[[Callable[..., Any]], Agent]:
        if not isinstance(channel, Topic | str | None):
            refuse(f"an agent on {channel!r}", "Write @app.agent(topic).")
        sinks, of_topic = options.pop("sink", None), {}
        if not isinstance(channel, Topic):
            of_topic = {key: options.pop(key) for key in _TOPIC_OPTIONS if key in options}
        refuse_options("app.agent", options, concurrency=1, isolated_partitions=False)

        def declare(function: Callable[..., Any]) -> Agent:
            if not (inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function)):
                raise UserError(f"The agent {function.__name__} must be an `async def`.")
            its_name = name or f"{function.__module__}.{function.__name__}"
            if its_name in self.agents:
                raise UserError(f"Two agents are named {its_name}. Rename one.")
            topic = channel or f"{{prefix}}.agents.{its_name}"
            topic = self.topic(topic, **of_topic) if isinstance(topic, str) else topic
            made = Agent(function, app=self, name=its_name, channel=topic, sink=sinks)
            self.agents[its_name] = made
            return made

        return declare

    def timer(  # type: ignore[override]
        self,
        interval: Seconds,
        on_leader: bool = False,
        *_: Any,
        most_of_the_time: float = 1.0,
        **__: Any,  # Faust's others are about its tracing and its log
    ) -> Callable[[F], F]:
        if callable(interval):
            raise UserError("A timer needs its interval in seconds, as in @app.timer(60).")

        def declare(function: F) -> F:
            if not inspect.iscoroutinefunction(function):
                raise UserError(f"The timer {function.__name__} must be an `async def`.")
            self.timers.append(Timer(function, want_seconds(interval), on_leader, most_of_the_time))
            return function

        return declare

    def Table(
        self, name: str, *, default: Callable[[], Any] | None = None, **options: Any
    ) -> Table:
        # A value keeps its type without being told it, and there is a partition for each task.
        described = {key: options.pop(key, None) for key in ("help", "key_type", "value_type")}
        options.pop("partitions", None)
        refuse_options("app.Table", options, use_partitioner=False)
        table = Table(self, name=f"agents.{name}", default=default, help=described["help"])
        return self._add(table)

    def ShardedTable(
        self,
        name: str,
        shard: Callable[[WorkerSettings, str], S],
        *,
        help: str,
        when: When = _always,
    ) -> ShardedTable[S]:
        return self._add(ShardedTable(self, shard, when, name=name, help=help))

    def _add(self, table: T) -> T:
        if table.name in self.tables:
            raise UserError(f"Two tables are named {table.name.removeprefix('agents.')}.")
        table.changelog_topic = Topic(self, topics=[Topics("{prefix}").changelog(table.name)])
        self.tables.add(table)
        return table

    def _new_transport(self) -> Transport:
        """The default is the aiokafka driver, which we never use and which aiokafka 0.15 breaks."""
        return Transport(self.conf.broker_consumer, self, loop=self.loop)

    _new_producer_transport = _new_transport


def require_faust() -> None:
    if faust.__version__ != FAUST_VERSION:
        raise RoadcastError(
            f"The worker relies on the internals of Faust {FAUST_VERSION}, but {faust.__version__} "
            f"is installed. Run: pip install faust-streaming=={FAUST_VERSION}"
        )
