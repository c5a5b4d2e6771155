"""Bring every reading to the partition that owns its sensor, whoever wrote it where."""

from collections import defaultdict

import msgspec
from confluent_kafka import murmur2
from msgspec import Struct

from stream_app.pipeline.reading import Reading

_RECORD_BYTES = 400_000
_OVERHEAD_BYTES = 100


class Origin(Struct, array_like=True, gc=False):
    """The message that a reading came in, in case it is rejected."""

    topic: str
    partition: int
    offset: int
    payload: bytes
    cut: bool = False


class Routed(Struct, array_like=True):
    """A record of the routed topic: add fields at the end only."""

    readings: list[Reading] = []
    origins: list[Origin] = []
    forget: list[str] = []

    def __post_init__(self) -> None:
        if len(self.readings) != len(self.origins):
            raise ValueError("the readings do not match their origins")


decode_routed = msgspec.msgpack.Decoder(Routed).decode


def owner(sensor_id: str, partitions: int) -> int:
    """As Java clients partition a key."""
    return int(murmur2(sensor_id.encode(), partitions))


class Router:
    """Packs readings into few records, in their order."""

    def __init__(self) -> None:
        self._open: defaultdict[int, Routed] = defaultdict(Routed)
        self._bytes: defaultdict[int, int] = defaultdict(int)
        self._closed: list[tuple[int, Routed]] = []
        self.count = 0

    def add(self, partition: int, reading: Reading, origin: Origin) -> None:
        routed = self._open[partition]
        routed.readings.append(reading)
        routed.origins.append(origin)
        self.count += 1
        text = len(origin.topic) + 4 * (len(reading.sensor_id) + len(reading.lane))
        self._bytes[partition] += len(origin.payload) + text + _OVERHEAD_BYTES
        if self._bytes[partition] > _RECORD_BYTES:
            self._closed.append((partition, self._open.pop(partition)))
            del self._bytes[partition]

    def records(self) -> list[tuple[int, bytes]]:
        return [
            (p, msgspec.msgpack.encode(routed))
            for p, routed in (*self._closed, *self._open.items())
        ]
