"""Run everything on this machine, play a feed through it, and show what comes out."""

import os
import time
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from itertools import chain
from typing import Any

from stream_app.errors import UserError
from stream_app.events import Alert, Forecast, Metering, Queue, Rejected, TravelTime
from stream_app.kafka.replay import Publisher
from stream_app.kafka.topics import ensure_topics
from stream_app.local.feeds import DemoFeed, RoadFeed, publish_past
from stream_app.local.motorway import CAPACITY_VEH_H, ROADS_FILE, SENSORS
from stream_app.local.ports import LOOPBACK, free_port, is_free
from stream_app.local.stack import Stack, stack
from stream_app.settings import Settings, load
from stream_app.subscriber import Subscription
from stream_app.terminal.board import Board, Event
from stream_app.terminal.printing import say
from stream_app.terminal.screen import show

_NOTE_EVERY_S = 45
# These override whatever the user's variables and settings file say of their own cluster.
_OWN_BROKER = {
    "security_protocol": "plaintext",
    "replication": 1,
    "create_topics": "true",
    "host": LOOPBACK,
    **dict.fromkeys(("tls_ca", "tls_cert", "tls_key", "sasl_username", "source"), ""),
}


def run(flags: Mapping[str, object], feed: DemoFeed, port: int | None, browser: bool) -> None:
    """`flags` are the settings for every part, named as in the TOML file."""
    if port and not is_free(port):
        raise UserError(f"Port {port} is in use. Choose another --port, or leave it out.")
    simulated = isinstance(feed, RoadFeed)
    with stack() as parts:
        flags = {"metrics_port": 0, **flags, **_OWN_BROKER, "broker": parts.broker.address}
        settings = load(flags, str(flags.get("config", "")))
        port = port or free_port()
        publisher = _start(parts, settings, flags, feed, port)

        url = f"http://{LOOPBACK}:{port}/"
        what = "SIMULATED motorway" if simulated else "Your data"
        title = f"{what} at {feed.speed:g}x real time"
        say(f"{title}. Live page: {url}")
        say(f"Its events: roadcast tail forecasts --broker {settings.broker}{_prefix(settings)}")
        board = Board(settings, title, f"Live page: {url}   Ctrl-C stops everything.")
        batches = _events(parts, settings, board)
        with closing(batches):  # while Kafka is still there: closing a consumer may wait for it
            past = _wait_for_past(parts, batches, board, SENSORS if simulated else ())
            if simulated:  # only now: without a forecast it would advise by the wall clock
                _start_meter(parts, settings)
            played = _play(batches, feed, publisher, board)
            show(chain([past], played), board, url if browser else None)


def _prefix(settings: Settings) -> str:
    return f" --prefix {settings.prefix}" if "prefix" in settings.given else ""


def _start(
    parts: Stack, settings: Settings, flags: Mapping[str, object], feed: DemoFeed, port: int
) -> Publisher:
    compiling = parts.compile_kernels([settings.model, *settings.shadow], settings.with_speeds)
    say("Starting Kafka.")
    parts.start_broker()
    past = feed.past()  # while Kafka starts
    parts.broker.wait_ready()
    ensure_topics(settings)
    if all(child.poll() is not None for child in compiling):
        parts.start("run", flags)
    simulated = isinstance(feed, RoadFeed)
    parts.start("web", {**flags, "port": port}, *["--simulated"] * simulated)
    publisher = Publisher(settings)
    publish_past(past, publisher)
    if not parts.has("run"):
        say("Compiling the models (once; about a minute).")
        for child in compiling:
            child.wait()  # if it failed, the worker will say why
        parts.start("run", flags)
    return publisher


def _start_meter(parts: Stack, settings: Settings) -> None:
    """Without the user's settings file, whose ramps are on some other road."""
    kafka = {
        **_OWN_BROKER,
        "broker": settings.broker,
        "prefix": settings.prefix,
        "config": os.devnull,
    }
    road = {"roads": str(ROADS_FILE), "capacity": CAPACITY_VEH_H, "metrics_port": 0}
    parts.start("meter", kafka | road, "--event-time")


def _events(parts: Stack, settings: Settings, board: Board) -> Generator[list[Event]]:
    """What comes out, as it is put on the board. A batch is empty when nothing came."""
    with ExitStack() as exits:
        kinds: tuple[Any, ...] = Forecast, Alert, Metering, Rejected
        kinds += (TravelTime, Queue) if settings.roads else ()
        subscriptions: list[Subscription[Any]] = [
            exits.enter_context(Subscription(kind, start="earliest", settings=settings))
            for kind in kinds
        ]
        while True:
            parts.check()
            events = [event for each in subscriptions for event in each.poll(0.02)]
            for event in events:
                board.add(event)
            yield events


def _wait_for_past(
    parts: Stack, batches: Iterator[list[Event]], board: Board, sensors: Iterable[str]
) -> list[Event]:
    """The events until there is a forecast, and one for each of `sensors`; or a rejection."""
    say("The models are learning from the history.")
    events: list[Event] = []
    note_s = time.monotonic() + _NOTE_EVERY_S
    while not (board.rejected or (board.forecasts and board.forecasts.keys() >= set(sensors))):
        events += next(batches)
        if time.monotonic() > note_s:
            note_s += _NOTE_EVERY_S
            say(f"Still learning. The worker's log is {parts.log('run')}.")
    return events


def _play(
    batches: Iterator[list[Event]], feed: DemoFeed, publisher: Publisher, board: Board
) -> Iterator[list[Event]]:
    """Between batches, publish the readings that are due."""
    began_s = time.monotonic()
    for events in batches:
        for event in events:
            if isinstance(event, Metering) and isinstance(feed, RoadFeed):
                feed.advise(event)
        if not feed.ended:
            for readings in feed.due(time.monotonic() - began_s):
                publisher.send(readings)
            if feed.ended:
                board.title = "Your data has ended"
                say(f"{board.title}. The live page stays up until Ctrl-C.")
        yield events
