"""Tell of each message that was not used: on the rejected topic, in the metrics and in the log."""

import logging
from collections.abc import Iterable

from msgspec import structs

from stream_app.agents import Count
from stream_app.events import Rejected
from stream_app.pipeline import encode
from stream_app.pipeline.reading import Origin, Unusable

log = logging.getLogger(__name__)
_SHOWN_CHARACTERS = 200


def rejections(
    refused: Iterable[tuple[Unusable, Origin]], count: Count
) -> list[tuple[str | None, Rejected]]:
    """The events with their keys."""
    events = [encode.rejection(refusal, *structs.astuple(origin)) for refusal, origin in refused]
    for event in events:
        count("rejected", label=event.reason)
        # The log holds back repeats of a line, so each reason has a line of its own.
        log.warning(
            f"Rejected a message as {event.reason}: %s It is offset %d of %s[%d]: %r",
            event.detail, event.offset, event.topic, event.partition,
            event.payload[:_SHOWN_CHARACTERS],
        )  # fmt: skip
    return [(event.sensor_id, event) for event in events]
