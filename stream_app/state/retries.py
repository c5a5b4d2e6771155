"""The events that a user's agent has raised on, kept until it gets through them."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import msgspec
from confluent_kafka import Message
from msgspec import Struct

from stream_app.state.key_values import KeyValues
from stream_app.state.records import pack

_FIRST_PAUSE_S, _MAX_PAUSE_S = 0.5, 30.0


class Retry(Struct, array_like=True):
    """The changelog stores these: add fields at the end only."""

    agent: str
    topic: str
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]] | None
    timestamp: tuple[int, int]
    number: int = 0  # rises in the order of their arrival

    @classmethod
    def of(cls, agent: str, message: Message) -> "Retry":
        place = message.topic() or "", message.partition() or 0, message.offset() or 0
        content = message.key(), message.value(), message.headers()
        return cls(agent, *place, *content, message.timestamp())  # type: ignore[arg-type]

    @property
    def message(self) -> Message:
        fields = msgspec.structs.asdict(self)
        del fields["agent"], fields["number"]
        return Message(**fields)

    @property
    def line(self) -> tuple[object, ...]:
        """Events with one key stay in order. Those without a key have no order to keep."""
        return self.agent, self.topic, self.key or (self.partition, self.offset)


@dataclass
class RetryQueue:
    events: deque[Retry] = field(default_factory=deque)
    due_s: float = 0.0
    pause_s: float = _FIRST_PAUSE_S

    def failed(self) -> None:
        self.due_s = time.monotonic() + self.pause_s
        self.pause_s = min(2 * self.pause_s, _MAX_PAUSE_S)


class Retries(KeyValues):
    """Owns one partition's failed events, each with the later ones of its key behind it."""

    def __init__(self) -> None:
        super().__init__()
        self.queues: dict[tuple[object, ...], RetryQueue] = {}
        self._next_number = 0

    def add(self, event: Retry) -> RetryQueue:
        event.number, self._next_number = self._next_number, self._next_number + 1
        self.put(_key(event), pack(event))
        return self._enqueue(event)

    def remove_first(self, queue: RetryQueue) -> None:
        self.put(_key(event := queue.events.popleft()), None)
        queue.pause_s = _FIRST_PAUSE_S
        if not queue.events:
            del self.queues[event.line]

    def finish_restore(self, beat: Callable[[], None]) -> None:
        events = [msgspec.msgpack.decode(value, type=Retry) for value in self.stored.values()]
        for event in sorted(events, key=lambda event: event.number):
            self._enqueue(event)
            self._next_number = event.number + 1

    def _enqueue(self, event: Retry) -> RetryQueue:
        queue = self.queues.setdefault(event.line, RetryQueue())
        queue.events.append(event)
        return queue


def _key(event: Retry) -> bytes:
    return b"retry/%d" % event.number
