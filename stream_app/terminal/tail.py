"""The messages that `roadcast tail` shows."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from fnmatch import fnmatchcase

from confluent_kafka import Message

from stream_app.errors import UserError
from stream_app.kafka.client import connect
from stream_app.kafka.reader import Reader
from stream_app.kafka.topics import Topics
from stream_app.settings import Settings
from stream_app.terminal.printing import say

_ROAD_TOPICS = ("speeds", "travel-times", "queues")


def messages(
    settings: Settings, name: str, ids: Sequence[str], last: int | None, follow: bool
) -> Iterator[list[Message]]:
    """The `last` events of a topic (all, if None) for `ids` (all, if empty), then new ones."""

    def keep(message: Message) -> bool:
        if not ids:
            return True
        key = (message.key() or b"").decode(errors="replace")
        return any(key == each or fnmatchcase(key, each) for each in ids)

    connect(settings)
    topic = getattr(Topics(settings.prefix), name.replace("-", "_"))
    with closing(Reader(settings, topic, say=say)) as reader:
        if not (spans := reader.spans()):
            named = settings.sasl_username or settings.tls_cert
            unseen = ", or this user may not see it" if named else ""
            worker = "roadcast run --roads FILE" if name in _ROAD_TOPICS else "roadcast run"
            missing = f"There is no topic {topic}{unseen}. Start `{worker}`, or check --prefix."
            if not follow:
                raise UserError(missing)
            say(f"{missing} Waiting for it.")
            last = None  # all that it will hold is new
            while not (spans := reader.spans()):
                time.sleep(0.5)
        if last is None:
            yield from (list(filter(keep, batch)) for batch in reader.read(spans))
        elif last:
            yield (found := reader.last(spans, last, keep))
            if not found:
                say(f"No recent events in {topic}{' for these ids' * bool(ids)}.")
        if follow:
            reader.follow({tp: span.stop for tp, span in spans.items()})
            while True:
                yield list(filter(keep, reader.poll(0.1)))
