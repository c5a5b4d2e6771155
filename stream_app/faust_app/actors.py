"""Run a Faust agent so that whoever gives it an event learns whether it was handled.

Faust's own supervisor acknowledges the event that an agent raised on, and goes on without it.
"""

import asyncio
from collections.abc import AsyncIterable, Coroutine
from typing import Any

import faust

from stream_app.errors import UserError
from stream_app.faust_app.refusals import without
from stream_app.faust_app.streams import Stream
from stream_app.faust_app.topics import Topic


@without(
    "Agent",
    {
        "ask ask_nowait map kvmap join kvjoin": (
            "A reply cannot come within the asker's transaction. Send to a topic instead."
        ),
        "test_context": "Test the agent's logic as a plain function.",
    },
)
class Agent(faust.Agent):
    """What `@app.agent` returns."""

    @property
    def is_built_in(self) -> bool:
        return is_built_in(self.fun)


def is_built_in(function: Any) -> bool:
    return getattr(function, "__module__", "").startswith("stream_app.")


class Inlet:
    """Owns one stream's next event. The last one has been handled when the stream asks again."""

    def __init__(self, actor: "Actor", topic: Topic) -> None:
        self.actor, self.topic = actor, topic
        self.takes_batches = False
        self.asked: asyncio.Future[faust.Event] | None = None

    def __aiter__(self) -> "Inlet":
        return self

    async def __anext__(self) -> faust.Event:
        self.asked = asyncio.get_running_loop().create_future()
        self.actor.wake()
        return await self.asked


class Actor:
    """Owns the tasks of one running agent: its own, and one more for each `group_by`.

    After an error, the next `handle` starts the agent afresh.
    """

    def __init__(self, agent: Agent) -> None:
        self.name, self.is_built_in, self._agent = agent.name, agent.is_built_in, agent
        self.inlets: list[Inlet] = []
        self._tasks: list[asyncio.Task[None]] = []
        self._changed: asyncio.Future[None] | None = None

    async def start(self) -> None:
        """Run the agent until it asks for its first event. Raises what it raised."""
        await self.stop()
        agent: Any = self._agent
        self.inlets = []
        running = agent.actor_from_stream(self.open(agent.channel))
        yields = isinstance(running, AsyncIterable)
        if agent._sinks and not yields:
            running.it.close()
            raise UserError(f"The agent {self.name} has a sink, so it must yield values.")

        async def run() -> None:
            if not yields:
                await running.it
                return
            async for value in running.it:
                await agent._delegate_to_sinks(value)

        self.spawn(run())
        if not await self._settle():
            raise UserError(f"The agent {self.name} ends without reading its stream.")

    async def handle(self, inlet: int, event: faust.Event) -> None:
        """Returns when the agent is done with the event, and raises what the agent raised."""
        asked, self.inlets[inlet].asked = self.inlets[inlet].asked, None
        assert asked is not None
        asked.set_result(event)
        await self._settle()

    @property
    def is_running(self) -> bool:
        return bool(self._tasks)

    async def stop(self) -> None:
        tasks, self._tasks = self._tasks, []
        for task in tasks:
            task.cancel()
        if tasks:
            await asyncio.wait(tasks, timeout=5)

    def open(self, topic: Topic) -> Stream:
        self.inlets.append(inlet := Inlet(self, topic))
        return Stream(inlet, app=self._agent.app, loop=asyncio.get_running_loop())

    def spawn(self, coroutine: Coroutine[Any, Any, None]) -> None:
        self._tasks.append(asyncio.create_task(without_exit(coroutine)))
        self._tasks[-1].add_done_callback(lambda _: self.wake())

    def wake(self) -> None:
        if self._changed is not None and not self._changed.done():
            self._changed.set_result(None)

    async def _settle(self) -> bool:
        """Wait until every stream asks for an event. False if the agent has returned instead."""
        try:
            while not (ended := [task for task in self._tasks if task.done()]):
                if all(inlet.asked for inlet in self.inlets):
                    return True
                self._changed = asyncio.get_running_loop().create_future()
                await self._changed
            if ended[0].cancelled():
                raise RuntimeError("The agent was cancelled.")
            ended[0].result()
        except BaseException:
            await self.stop()
            raise
        await self.stop()
        return False


async def without_exit(coroutine: Coroutine[Any, Any, Any]) -> None:
    """asyncio lets these two through, past whoever awaits the task."""
    try:
        await coroutine
    except (SystemExit, KeyboardInterrupt) as error:
        raise RuntimeError(f"The code raised {error!r}.") from error
