"""From a batch of messages to readings, sorted by the partitions that own their sensors."""

import logging
import time
from abc import ABC, abstractmethod
from functools import lru_cache, partial
from typing import NamedTuple

from confluent_kafka import Message

from stream_app.errors import UserError
from stream_app.kafka.client import Unreachable
from stream_app.kafka.routing import Routed, Router, owner
from stream_app.kafka.wire_format import WireFormat
from stream_app.pipeline.decode import Decoder
from stream_app.pipeline.reading import Origin, Reading, Unusable
from stream_app.runtime.topology import Batch, Postponed
from stream_app.settings import Settings

log = logging.getLogger(__name__)
_KEPT_PAYLOAD_BYTES = 64 << 10


class Ingested(NamedTuple):
    records: list[tuple[int, Routed]]  # by partition
    refused: list[tuple[Unusable, Origin]]
    moved: int  # the readings that arrived on another partition than their sensor's


class Ingest(ABC):
    """Owns an ingest agent's decoders. It keeps nothing that a forecast depends on."""

    def __init__(self, settings: Settings) -> None:
        self._wire_format = WireFormat(settings)
        self._owner = lru_cache(settings.max_sensors)(
            partial(owner, partitions=settings.partitions)
        )

    @abstractmethod
    def _readings(self, message: Message, origin: Origin, now_s: float) -> list[Reading]: ...

    def decode(self, batch: Batch) -> Ingested:
        """Raises Postponed while the Schema Registry is down."""
        topic, partition, now_s = batch.topic, batch.partition, time.time()
        router, refused, moved = Router(), [], 0
        for message in batch.messages:
            origin = Origin(topic, partition, message.offset() or 0, message.value() or b"")
            try:
                readings = self._readings(message, origin, now_s)
                homes = [self._owner(reading.sensor_id) for reading in readings]
            except Unusable as refusal:
                refused.append((refusal.with_traceback(None), origin))
                continue
            except Unreachable as error:
                raise Postponed(str(error)) from None
            except UserError:
                raise
            except Exception as error:
                log.exception("A message of %s broke its decoder.", topic)
                refusal_of = Unusable("invalid", f"The message cannot be read: {error!r}.")
                refused.append((refusal_of, origin))
                continue
            if len(origin.payload) > 256:
                # A document may hold thousands of sites, and each reading travels with its origin.
                limit = max(_KEPT_PAYLOAD_BYTES // len(readings), 256)
                origin.payload, origin.cut = origin.payload[:limit], len(origin.payload) > limit
            for home, reading in zip(homes, readings, strict=True):
                router.add(home, reading, origin)
                moved += home != partition
        return Ingested(router.records(), refused, moved)


class ReadingsIngest(Ingest):
    """For the readings topic, where each message is one reading in roadcast's own layout."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._decode = Decoder(settings).decode

    def _readings(self, message: Message, origin: Origin, now_s: float) -> list[Reading]:
        return [self._decode(self._wire_format.value(message), now_s)]


class SourcesIngest(Ingest):
    """For the topics of `--source`, in any format of feed."""

    def __init__(self, settings: Settings) -> None:
        from stream_app.formats.feeds import FeedDecoder  # slow to import

        super().__init__(settings)
        self._decode = FeedDecoder(settings).decode

    def _readings(self, message: Message, origin: Origin, now_s: float) -> list[Reading]:
        wire = self._wire_format
        return self._decode(wire.value(message), wire.key(message), origin.topic, now_s)
