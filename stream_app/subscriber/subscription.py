"""One topic's events, as typed objects."""

import logging
import time
from collections import deque
from collections.abc import Iterable
from typing import Generic, Literal, Self, TypeVar

import msgspec
from confluent_kafka import Message

from stream_app.events import (
    Alert,
    Forecast,
    Metering,
    Queue,
    Rejected,
    Speed,
    TravelTime,
    Volatility,
)
from stream_app.kafka.client import connect
from stream_app.kafka.reader import Reader, Spans
from stream_app.kafka.topics import Topics
from stream_app.settings import Settings, load
from stream_app.settings.schema import OPTIONS

Event = TypeVar("Event", Forecast, Volatility, Alert, Rejected, Metering, Speed, TravelTime, Queue)

_log = logging.getLogger(__name__)


class Subscription(Generic[Event]):
    """Committed events of one kind, in order for each key. Use it from one thread.

    `keys` are the sensors, ramps or roads to keep; unless given, all. `start` is "latest" (the last
    event of each key, then all that follow), "earliest" or "new". `flags` are roadcast's settings
    as the TOML file names them, such as broker="kafka:9093" and tls_ca="ca.pem", or config="FILE";
    ROADCAST_* variables apply too. It raises RoadcastError if Kafka does not answer at first, and
    after that waits out any outage.
    """

    def __init__(
        self,
        kind: type[Event],
        keys: Iterable[str] | None = None,
        *,
        start: Literal["latest", "earliest", "new"] = "latest",
        settings: Settings | None = None,
        **flags: object,
    ) -> None:
        if start not in ("latest", "earliest", "new"):
            raise ValueError(f"start is {start!r}; choose 'latest', 'earliest' or 'new'.")
        settings = _settings(settings, flags)
        topic = _topic(kind, Topics(settings.prefix))
        keys = [keys] if isinstance(keys, str) else keys
        self.skipped = 0  # messages that were no event of this kind and schema
        self._keys = None if keys is None else {key.encode() for key in keys}
        self._decoder: msgspec.json.Decoder[Event] = msgspec.json.Decoder(kind)
        self._ready: deque[Event] = deque()
        connect(settings)
        self._reader = Reader(settings, topic)
        try:
            spans = self._reader.spans()
            if start == "latest":
                self._ready += self._latest(spans)
            self._reader.follow(
                {tp: span.start if start == "earliest" else span.stop for tp, span in spans.items()}
            )
        except BaseException:
            self.close()
            raise

    @property
    def connected(self) -> bool:
        """False once polling has found Kafka silent for several seconds."""
        return self._reader.connected

    @property
    def caught_up(self) -> bool:
        """False while more events are known to be on their way."""
        return not self._ready and not self._reader.behind

    def poll(self, timeout_s: float = 0) -> list[Event]:
        """The events that have come, waiting this long for one; in an outage, up to 2 s more."""
        events, deadline_s = list(self._ready), time.monotonic() + timeout_s
        self._ready.clear()
        while not events:
            # Short waits, so that Ctrl-C works and a new topic is found.
            messages = self._reader.poll(min(max(deadline_s - time.monotonic(), 0), 0.2))
            events = [event for event in map(self._event, messages) if event]
            if time.monotonic() >= deadline_s:
                break
        return events

    def close(self) -> None:
        self._reader.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Event:
        while not self._ready:
            self._ready += self.poll(1)
        return self._ready.popleft()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _latest(self, spans: Spans) -> list[Event]:
        found: dict[bytes | None, tuple[int, Event]] = {}
        for stretch in self._reader.backwards(spans):
            found |= {
                message.key(): (message.timestamp()[1], event)
                for message in stretch
                if message.key() not in found and (event := self._event(message))
            }
            if self._keys is not None and len(found) == len(self._keys):
                break
        return [event for _, event in sorted(found.values(), key=lambda pair: pair[0])]

    def _event(self, message: Message) -> Event | None:
        if self._keys is not None and message.key() not in self._keys:
            return None
        try:
            event = self._decoder.decode(message.value() or b"")
            if event.schema == 1:
                return event
            why = f"its schema is {event.schema}, and this release reads 1"
        except (ValueError, RecursionError) as error:
            why = str(error)
        self.skipped += 1
        if self.skipped.bit_count() == 1:  # ever more rarely
            where = message.topic(), message.partition(), message.offset()
            _log.warning("Skipped %s[%s] at offset %s: %s (%d so far).", *where, why, self.skipped)
        return None


def _settings(settings: Settings | None, flags: dict[str, object]) -> Settings:
    if settings and flags:
        raise TypeError("Give either settings or flags.")
    known = {"config", *(option.key for option in OPTIONS.values() if not option.secret)}
    if unknown := sorted(flags.keys() - known):
        raise TypeError(
            f"{unknown[0]!r} is not a flag of roadcast. Passwords go in ROADCAST_* variables."
        )
    return settings or load(flags, str(flags.get("config") or ""))


def _topic(kind: type, topics: Topics) -> str:
    names: dict[type, str] = {
        Forecast: topics.forecasts,
        Volatility: topics.volatility,
        Alert: topics.alerts,
        Rejected: topics.rejected,
        Metering: topics.metering,
        Speed: topics.speeds,
        TravelTime: topics.travel_times,
        Queue: topics.queues,
    }
    if kind not in names:
        raise TypeError(f"{kind!r} is not one of the event types of stream_app.events.")
    return names[kind]
