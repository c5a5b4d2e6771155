"""The last event of each sensor and road. State holds no forecast, so an export adds these."""

from collections.abc import Iterator
from contextlib import closing

from stream_app.kafka.reader import Reader
from stream_app.settings import Settings
from stream_app.state.archive import EVENT_TOPICS, event_key

# Looking further back would find only sensors that have long been silent.
_EVENTS_A_KEY, _LEAST_EVENTS = 8, 20_000


def last_events(settings: Settings) -> dict[bytes, bytes]:
    return {
        event_key(kind, key): event
        for kind, topic in EVENT_TOPICS.items()
        for key, event in _last_by_key(settings, f"{settings.prefix}.{topic}")
    }


def _last_by_key(settings: Settings, topic: str) -> Iterator[tuple[bytes, bytes]]:
    found: dict[bytes | None, bytes | None] = {}
    read = 0
    with closing(Reader(settings, topic)) as reader:
        for stretch in reader.backwards(reader.spans(), depth=512):
            older = {}
            for message in stretch:
                older[message.key()] = message.value()
                read += 1
            found = older | found
            if read > _LEAST_EVENTS + _EVENTS_A_KEY * len(found):
                break
    return ((key, event) for key, event in found.items() if key and event)
