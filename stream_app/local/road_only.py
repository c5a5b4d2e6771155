"""The simulated road alone, feeding a broker that is already there."""

import time
from contextlib import closing
from datetime import datetime

import click
import msgspec
from confluent_kafka import Message

from stream_app.events import Metering
from stream_app.kafka.reader import Reader
from stream_app.kafka.replay import Publisher
from stream_app.kafka.topics import Topics, ensure_topics
from stream_app.local.feeds import METERED_RAMPS, RoadFeed, publish_past
from stream_app.local.motorway import INTERVAL_S, RAMP_ENTRANCE
from stream_app.settings import Settings
from stream_app.subscriber import Subscription


class _Stamped(msgspec.Struct):
    timestamp: datetime


def feed_broker(settings: Settings, speed: float | None) -> None:
    ensure_topics(settings)
    publisher = Publisher(settings)
    resume_s = _where_it_stopped_s(settings)
    feed = RoadFeed(settings.timezone, speed, resume_s)
    if resume_s is None:
        publish_past(feed.past(), publisher)
    click.echo(
        f"A simulated motorway is feeding {publisher.topic} at {feed.speed:g} times real time.",
        err=True,
    )
    began_s = time.monotonic()
    with Subscription(Metering, keys=METERED_RAMPS, start="new", settings=settings) as rates:
        while True:
            for event in rates.poll(0.1):
                feed.advise(event)
            for readings in feed.due(time.monotonic() - began_s):
                publisher.send(readings)
            publisher.flush()


def _where_it_stopped_s(settings: Settings) -> int | None:
    """A road that began again in the past would have all its readings rejected as late."""

    def ours(message: Message) -> bool:
        return message.key() == RAMP_ENTRANCE.encode()

    with closing(Reader(settings, Topics(settings.prefix).readings)) as reader:
        last = reader.last(reader.spans(), 1, ours)
    if not last:
        return None
    stamp = msgspec.json.decode(last[0].value() or b"", type=_Stamped).timestamp
    return int(stamp.timestamp()) + INTERVAL_S
