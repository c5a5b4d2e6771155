"""Faust as its documentation shows it: an event at a time, at least once."""

import asyncio
import sys
from pathlib import Path

import faust

from benchmarks.stream.peers import arguments, model


async def main() -> None:
    broker, prefix = arguments()
    app = faust.App(
        prefix,
        broker=f"kafka://{broker}",
        key_serializer="raw",
        value_serializer="raw",
        topic_partitions=6,
        web_enabled=False,
        datadir=Path(sys.argv[3]).parent / "faust",
    )
    outputs = app.topic(f"{prefix}.forecasts"), app.topic(f"{prefix}.volatility")
    last, events = app.Table("last"), model()

    @app.agent(app.topic(f"{prefix}.readings"))
    async def forecast(stream):
        async for key, value in stream.items():
            last[key.decode()] = value
            for topic, event in zip(outputs, events(value), strict=True):
                await topic.send(key=key, value=event)

    await app.start()
    await asyncio.Event().wait()


asyncio.run(main())
