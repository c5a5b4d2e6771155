"""Bring every reading to the partition that owns its sensor, whoever wrote it where."""

import zlib
from collections.abc import Iterator
from operator import attrgetter

from confluent_kafka import murmur2
from msgspec import Struct

from stream_app.kafka.offsets import TP
from stream_app.pipeline.reading import Origin, Reading

_RECORD_BYTES = 700_000
_OVERHEAD_BYTES = 100
_ID, _LANE, _TOPIC, _PAYLOAD = map(attrgetter, ("sensor_id", "lane", "topic", "payload"))


class Routed(Struct, array_like=True):
    """A record of the routed topic: add fields at the end only."""

    readings: list[Reading] = []
    origins: list[Origin] = []
    forget: list[str] = []

    def __post_init__(self) -> None:
        if len(self.readings) != len(self.origins):
            raise ValueError("the readings do not match their origins")


def owner(sensor_id: str, partitions: int) -> int:
    """As Java clients partition a key."""
    return int(murmur2(sensor_id.encode(), partitions))


def task_of(tp: TP, tasks: int, spread: bool = False) -> int:
    """Who reads an input partition. `spread` shares out many topics of one partition each."""
    return (tp.partition + spread * zlib.crc32(tp.topic.encode())) % tasks


def in_records(routed: Routed) -> Iterator[Routed]:
    """The same readings in their order, in parts that each fit a Kafka record."""
    readings, origins = routed.readings, routed.origins
    texts = "".join([*map(_ID, readings), *map(_LANE, readings), *map(_TOPIC, origins)])
    size = (
        len(texts.encode())
        + sum(map(len, map(_PAYLOAD, origins)))
        + _OVERHEAD_BYTES * len(readings)
    )
    if size <= _RECORD_BYTES or len(readings) == 1:
        yield routed
        return
    half = len(readings) // 2
    yield from in_records(Routed(readings[:half], origins[:half]))
    yield from in_records(Routed(readings[half:], origins[half:]))
