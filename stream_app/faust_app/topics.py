"""Faust's topic, writing into the transaction of the event at hand."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Iterable, Sequence
from functools import cached_property
from itertools import repeat
from typing import Any

import faust
import msgspec
from confluent_kafka import Message
from faust.types import tuples
from mode.utils.times import want_seconds

from stream_app.errors import UserError
from stream_app.faust_app import context
from stream_app.faust_app.refusals import refuse_options, without
from stream_app.kafka.topics import EVENTS, Topics, TopicSpec
from stream_app.runtime.outbox import BY_KEY
from stream_app.settings import Settings
from stream_app.state.records import pack

_json = msgspec.json.Encoder().encode
_LEGAL_NAME = re.compile(r"[\w.-]{1,249}", re.ASCII)


@without("Topic", {"stream __aiter__ get put": "Read a topic with @app.agent(topic)."})
class Topic(faust.Topic):
    """Owns a topic's name and codec. `{prefix}` in a name stands for the worker's --prefix.

    Beside Faust's models, `value_type` may be a msgspec Struct, as roadcast's events are.
    """

    app: Any
    when: Callable[[Settings], bool] = staticmethod(lambda _: True)

    @property
    def topics(self) -> Sequence[str]:
        return [name.replace("{prefix}", self.app.settings.prefix) for name in self._names]

    @topics.setter
    def topics(self, names: Sequence[str]) -> None:
        for name in names:
            if not isinstance(name, str) or not _LEGAL_NAME.fullmatch(
                name.replace("{prefix}", "x")
            ):
                raise UserError(f"{name!r} is no name for a topic: use letters, digits and . _ -")
        self._names = names

    @property
    def is_used(self) -> bool:
        return self.when(self.app.settings)

    @property
    def is_internal(self) -> bool:
        return any(t.startswith(Topics(self.app.settings.prefix).internal) for t in self.topics)

    @property
    def spec(self) -> TopicSpec:
        config = dict(EVENTS.config)
        if self.compacting:
            config["cleanup.policy"] = "compact,delete" if self.deleting else "compact"
        if self.retention:
            config["retention.ms"] = str(round(1000 * want_seconds(self.retention)))
        return TopicSpec(
            config | {k: str(v) for k, v in (self.config or {}).items()}, self.partitions
        )

    @cached_property
    def decode_struct(self) -> Callable[[bytes], Any] | None:
        """Internal records are MessagePack, and events are JSON."""
        kind = self.value_type
        if not (isinstance(kind, type) and issubclass(kind, msgspec.Struct)):
            return None
        if self.is_internal:
            return msgspec.msgpack.Decoder(kind).decode
        return msgspec.json.Decoder(kind).decode

    def event(self, message: Message, payload: bytes | None) -> faust.Event:
        """Raises what the codec raises."""
        (kind, stamp_ms), key = message.timestamp(), message.key()
        held = tuples.Message(
            message.topic() or "", message.partition() or 0, message.offset() or 0,
            stamp_ms / 1000, kind - 1, message.headers(), key, payload, None,  # type: ignore[arg-type]
            generation_id=self.app.consumer_generation_id,
        )  # fmt: skip
        if self.decode_struct:
            text = (
                key.decode(errors="replace") if key is not None and self.key_type is str else None
            )
            its_key = text or self.schema.loads_key(self.app, held)
            value = self.decode_struct(payload or b"")
        else:
            its_key = self.schema.loads_key(self.app, held)
            value = self.schema.loads_value(self.app, held)
        return faust.Event(self.app, its_key, value, held.headers, held)

    async def send(self, **message: Any) -> Awaitable[tuples.RecordMetadata]:
        return self.send_soon(**message)

    def send_soon(  # type: ignore[override]
        self,
        *,
        key: Any = None,
        value: Any = None,
        partition: int | None = None,
        timestamp: float | None = None,
        headers: Any = None,
        schema: Any = None,
        key_serializer: Any = None,
        value_serializer: Any = None,
        force: bool = False,
        **others: Any,
    ) -> "asyncio.Future[tuples.RecordMetadata]":
        """The future is done at once, with no offset: that is known only after the commit."""
        refuse_options("send", others, eager_partitioning=False)
        name, output = self.get_topic_name(), context.output()
        if not output.forward(self, partition, value):
            headers = self.prepare_headers(headers)
            key, headers = self.prepare_key(key, key_serializer, schema, headers)
            value, headers = self._encoded(value, value_serializer, schema, headers)
            pairs = list(headers.items() if isinstance(headers, dict) else headers)
            # After the partition come two callbacks.
            more = (None, None, round(1000 * (timestamp or 0)), pairs) if timestamp or pairs else ()
            output.send(
                self, [(name, value, key, BY_KEY if partition is None else partition, *more)]
            )
        sent = asyncio.get_running_loop().create_future()
        at = tuples.TP(name, BY_KEY if partition is None else partition)
        sent.set_result(tuples.RecordMetadata(*at, at, -1))
        return sent

    def _encoded(self, value: Any, serializer: Any, schema: Any, headers: Any) -> tuple[Any, Any]:
        if isinstance(value, msgspec.Struct):
            if self.decode_struct and self.is_internal:
                return pack(value), headers
            value = _json(value)
        return (
            (None, headers)
            if value is None
            else self.prepare_value(value, serializer, schema, headers)
        )

    def send_all(self, events: Sequence[tuple[str | None, msgspec.Struct]]) -> None:
        """Pairs of key and event, at a fraction of the cost of `send`."""
        if events:
            keys = [key.encode() if key else None for key, _ in events]
            self.send_encoded(keys, [_json(event) for _, event in events])

    def send_encoded(self, keys: Iterable[bytes | None], values: Iterable[bytes]) -> None:
        messages = zip(repeat(self.get_topic_name()), values, keys, repeat(BY_KEY))
        context.output().send(self, list(messages))

    async def declare(self) -> None:
        """The worker creates every topic at its start."""
