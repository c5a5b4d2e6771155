"""Bring every reading to the partition that owns its sensor, whoever wrote it where."""

import zlib
from collections import defaultdict

from confluent_kafka import murmur2
from msgspec import Struct

from stream_app.kafka.offsets import TP
from stream_app.pipeline.reading import Origin, Reading

_RECORD_BYTES = 400_000
_OVERHEAD_BYTES = 100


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


class Router:
    """Owns a batch's readings while it packs them into few records, in their order."""

    def __init__(self) -> None:
        self._open: defaultdict[int, Routed] = defaultdict(Routed)
        self._bytes: defaultdict[int, int] = defaultdict(int)
        self._closed: list[tuple[int, Routed]] = []

    def add(self, partition: int, reading: Reading, origin: Origin) -> None:
        routed = self._open[partition]
        routed.readings.append(reading)
        routed.origins.append(origin)
        text = len(origin.topic) + 4 * (len(reading.sensor_id) + len(reading.lane))
        self._bytes[partition] += len(origin.payload) + text + _OVERHEAD_BYTES
        if self._bytes[partition] > _RECORD_BYTES:
            self._closed.append((partition, self._open.pop(partition)))
            del self._bytes[partition]

    def records(self) -> list[tuple[int, Routed]]:
        return [*self._closed, *self._open.items()]
