"""From a batch of messages to readings, sorted by the partitions that own their sensors."""

import logging
import time
from collections import defaultdict
from functools import lru_cache, partial
from typing import NamedTuple

from msgspec import structs

from stream_app.errors import UserError
from stream_app.kafka.client import Unreachable
from stream_app.kafka.routing import Routed, in_records, owner
from stream_app.kafka.wire_format import WireFormat
from stream_app.pipeline.decode import Decoder
from stream_app.pipeline.reading import Origin, Unusable
from stream_app.runtime.topology import Batch, Postponed
from stream_app.settings import Settings

log = logging.getLogger(__name__)
_KEPT_PAYLOAD_BYTES = 64 << 10
Refused = list[tuple[Unusable, Origin]]


class Ingested(NamedTuple):
    records: list[tuple[int, Routed]]  # by partition
    refused: Refused
    moved: int  # the readings that arrived on another partition than their sensor's


class Ingest:
    """Owns an ingest agent's decoders. It keeps nothing that a forecast depends on."""

    def __init__(self, settings: Settings) -> None:
        self._wire_format, self._decoder = WireFormat(settings), Decoder(settings)
        self._owner = lru_cache(settings.max_sensors)(
            partial(owner, partitions=settings.partitions)
        )
        if settings.source:
            from stream_app.formats.feeds import FeedDecoder  # slow to import

            self._decode_feed = FeedDecoder(settings).decode

    def readings(self, batch: Batch) -> Ingested:
        """Each message is one reading in roadcast's own layout."""
        value, decode, now_s = self._wire_format.value, self._decoder.decode, time.time()
        readings, origins, refused = [], [], []
        for message, origin in zip(batch.messages, _origins(batch), strict=True):
            try:
                readings.append(decode(value(message), now_s))
                origins.append(origin)
            except Exception as error:
                refused.append((_refusal(error, origin), origin))
        if max(map(len, batch.messages)) > _KEPT_PAYLOAD_BYTES:
            origins = [_cut(origin, _KEPT_PAYLOAD_BYTES) for origin in origins]
        return self._sorted(batch, Routed(readings, origins), refused)

    def sources(self, batch: Batch) -> Ingested:
        """Each message is a document in any format of feed."""
        wire, now_s, routed, refused = self._wire_format, time.time(), Routed(), []
        for message, origin in zip(batch.messages, _origins(batch), strict=True):
            try:
                found = self._decode_feed(
                    wire.value(message), wire.key(message), batch.topic, now_s
                )
                # A lone surrogate in a name must fail here, with its own message.
                "".join([reading.sensor_id + reading.lane for reading in found]).encode()
            except Exception as error:
                refused.append((_refusal(error, origin), origin))
                continue
            routed.readings += found
            # A document may hold thousands of sites, and each reading travels with its origin.
            routed.origins += [_cut(origin, max(_KEPT_PAYLOAD_BYTES // len(found), 256))] * len(
                found
            )
        return self._sorted(batch, routed, refused)

    def _sorted(self, batch: Batch, routed: Routed, refused: Refused) -> Ingested:
        homes = list(map(self._owner, [reading.sensor_id for reading in routed.readings]))
        by_home: defaultdict[int, Routed] = defaultdict(Routed)
        if moved := len(homes) - homes.count(batch.partition):
            for home, reading, origin in zip(homes, routed.readings, routed.origins, strict=True):
                by_home[home].readings.append(reading)
                by_home[home].origins.append(origin)
        elif homes:
            by_home[batch.partition] = routed
        records = [(home, part) for home, own in by_home.items() for part in in_records(own)]
        return Ingested(records, refused, moved)


def _origins(batch: Batch) -> list[Origin]:
    topic, partition = batch.topic, batch.partition
    return [Origin(topic, partition, m.offset() or 0, m.value() or b"") for m in batch.messages]


def _cut(origin: Origin, limit: int) -> Origin:
    return structs.replace(origin, payload=origin.payload[:limit], cut=len(origin.payload) > limit)


def _refusal(error: Exception, origin: Origin) -> Unusable:
    """Raises what is not the message's fault: Postponed while the Schema Registry is down."""
    if isinstance(error, Unusable):
        return error.with_traceback(None)
    if isinstance(error, UserError):
        raise Postponed(str(error)) if isinstance(error, Unreachable) else error
    log.error("A message of %s broke its decoder.", origin.topic, exc_info=error)
    return Unusable("invalid", f"The message cannot be read: {error!r}.")
