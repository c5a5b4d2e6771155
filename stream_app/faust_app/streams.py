"""Faust's stream, fed one event at a time so that the runtime knows when each has been handled."""

from collections.abc import AsyncIterator
from typing import TYPE_CHECKING, Any, cast

import faust
from faust.types.models import FieldDescriptorT
from mode.utils.futures import maybe_async

from stream_app.faust_app.refusals import refuse, refuse_options, without
from stream_app.faust_app.topics import Topic
from stream_app.runtime.topology import Batch

if TYPE_CHECKING:
    from stream_app.faust_app.actors import Inlet


@without(
    "Stream",
    {
        "take take_events take_with_timestamp noack_take noack ack": (
            "It would hold events outside a transaction. Collect them in a Table, and send them "
            "from an @app.timer."
        ),
        "join left_join inner_join outer_join combine __and__": (
            "Give each topic an agent, and let them share a Table."
        ),
        "echo": "Use `await topic.send(...)`.",
    },
)
class Stream(faust.Stream[Any]):
    """What an agent iterates. Its channel is an `Inlet` of the agent's actor."""

    app: Any

    def __aiter__(self) -> AsyncIterator[Any]:
        return self._py_aiter()  # the compiled one can read only Faust's own queues

    @property
    def _inlet(self) -> "Inlet":
        return cast("Inlet", self.channel)

    def batches(self) -> AsyncIterator[Batch]:
        """A partition's messages at a time: Faust's cost an event is many times the model's."""
        if not self._inlet.actor.is_built_in:
            refuse("batches() in agents of --agents", "Use `async for event in stream`.")
        self._inlet.takes_batches = True
        return self.__aiter__()

    def group_by(  # type: ignore[override]
        self, key: Any, *, name: str | None = None, topic: Topic | None = None, **options: Any
    ) -> "Stream":
        """Unlike Faust's, it does not skip an event whose key function raises."""
        refuse_options("group_by", options, partitions=options.get("partitions"))
        if isinstance(key, FieldDescriptorT):
            name, key = name or key.ident, key.getattr
        if not callable(key) or not (name or topic):
            refuse("this call of group_by", 'Write group_by(lambda event: ..., name="a-name").')
        own = f"{{prefix}}.agents.{self._inlet.actor.name}-{name}-repartition"
        return self._go_through(topic or self._topic_like_this(own, options.get("partitions")), key)

    def through(self, channel: Any) -> "Stream":
        topic = self._topic_like_this(channel) if isinstance(channel, str) else channel
        return self._go_through(topic, None)

    def _topic_like_this(self, name: str, partitions: int | None = None) -> Topic:
        source = self._inlet.topic
        codec = {"value_type": source.value_type, "value_serializer": source.value_serializer}
        return cast(Topic, self.app.topic(name, partitions=partitions, key_type=str, **codec))

    def _go_through(self, topic: Topic, key_of: Any) -> "Stream":
        async def forward() -> None:
            async for value in self:
                event = cast(faust.Event, self.current_event)
                key = await maybe_async(key_of(value)) if key_of else event.message.key
                # A number is a natural key, but Faust's default codec takes only text.
                key = str(key) if isinstance(key, int | float) else key
                payload = event.message.value if value is event.value else value
                await topic.send(key=key, value=payload, headers=event.message.headers)

        self._inlet.actor.spawn(forward())
        return self._inlet.actor.open(topic)
