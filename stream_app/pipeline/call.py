"""What a sensor's `Sequencer` is told in one call, and what it answers."""

from dataclasses import dataclass, field
from typing import NamedTuple

from msgspec import structs

from stream_app.pipeline.intervals import Interval
from stream_app.pipeline.reading import Origin, Reading, Repeat, Unusable

# The flags of an interval for the models.
LEARN_ONLY = 1
DOUBTED = 2  # its length may be wrong
UNCONFIRMED = 4
PUBLISHED = 8  # already, while it was unconfirmed
KEPT_PAYLOAD_BYTES = 512

Flagged = tuple[int, Interval]


class Move(NamedTuple):
    """The sensor's models go on at this interval."""

    interval_s: int


class Preview(NamedTuple):
    """A copy of the sensor's models, at this interval, takes these intervals."""

    interval_s: int
    intervals: list[Flagged]


@dataclass(slots=True)
class Call:
    """One serves a whole batch. `Sensors` carries out the actions after each reading."""

    interval_s: int  # --interval
    now_s: float = 0.0
    grace_s: int | None = None  # None where the readings are known to be in order
    zone: str = "UTC"
    arrived: tuple[Reading, Origin] | None = None

    actions: list[Flagged | Move | Preview] = field(default_factory=list)
    refused: list[tuple[Reading, Unusable]] = field(default_factory=list)
    repeats: int = 0
    notices: list[tuple[str, str]] = field(default_factory=list)  # by sensor, for the log

    def interval_for(self, reading: Reading) -> int:
        return max(reading.interval_s, self.interval_s)

    def keep(self, reading: Reading) -> None:
        """Let a reading outlive its message. The one that arrived is journalled with the origin."""
        if reading.origin is None and self.arrived:
            given, origin = self.arrived
            if len(origin.payload) > KEPT_PAYLOAD_BYTES:
                cut = origin.payload[:KEPT_PAYLOAD_BYTES]
                origin = structs.replace(origin, payload=cut, cut=True)
            reading.origin = given.origin = origin

    def refuse(self, reading: Reading, why: Repeat | Unusable) -> None:
        if isinstance(why, Repeat):
            self.repeats += 1
            return
        origin = reading.origin or (self.arrived[1] if self.arrived else None)
        self.refused.append((structs.replace(reading, origin=origin), why.with_traceback(None)))
