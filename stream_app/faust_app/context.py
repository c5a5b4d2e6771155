"""Where sends and table writes go: to whichever topology is running an agent on this thread."""

from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Protocol

from stream_app.errors import UserError
from stream_app.runtime.outbox import Outgoing

if TYPE_CHECKING:
    from stream_app.faust_app.topics import Topic


class Sender(Protocol):
    def send(self, topic: "Topic", messages: list[Outgoing]) -> None: ...

    def forward(self, topic: "Topic", partition: int | None, value: Any) -> bool:
        """Hand a record to its agent in memory, if that can be done."""


running: ContextVar[Sender] = ContextVar("running")


def output() -> Sender:
    if (found := running.get(None)) is None:
        raise outside_an_event()
    return found


def outside_an_event() -> UserError:
    return UserError(
        "Topics and tables can be used only while an agent handles an event, or in a timer: "
        "nowhere else is there a transaction."
    )
