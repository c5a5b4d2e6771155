"""A reading as the pipeline takes it, whatever format it came in."""

from datetime import UTC, datetime
from math import nan

from msgspec import Struct

from stream_app.events import RejectionReason

# What a message gave that did not state its period. It is decoded as if for `--interval`.
STATED, COUNT_ONLY, RATE_ONLY = range(3)


class Origin(Struct, array_like=True, gc=False):
    """The message that a reading came in, in case it is rejected."""

    topic: str
    partition: int
    offset: int
    payload: bytes
    cut: bool = False


class Reading(Struct, array_like=True, omit_defaults=True, gc=False):
    """Vehicles counted in one period. Journals store these: add fields at the end only."""

    sensor_id: str
    start_s: int  # since 1970, UTC
    interval_s: int
    count: float  # NaN for a lane that reported an error, or for a speed alone
    occupancy_pct: float = nan
    speed_km_h: float = nan
    # A local time in autumn's repeated hour may also mean start_s + fold_s.
    fold_s: int = 0
    learn_only: bool = False
    # Set where the site's lanes arrive in separate messages and have yet to be summed.
    lane: str = ""
    lane_alone: bool = False  # nothing hints at other lanes, so the first period waits for none
    unstated: int = STATED
    flows: tuple[int, ...] = ()  # the indexes of a DATEX II site's flows, if no table lists them
    origin: Origin | None = None  # only while the reading is kept, and may yet be rejected

    @property
    def end_s(self) -> int:
        return self.start_s + self.interval_s


class Unusable(Exception):
    """A message, or one reading in it, that goes to the rejected topic."""

    def __init__(self, reason: RejectionReason, detail: str, sensor_id: str | None = None) -> None:
        super().__init__(detail)
        self.reason, self.detail, self.sensor_id = reason, detail, sensor_id


class Repeat(Exception):
    """A reading that was sent again."""


def same(a: Reading, b: Reading) -> bool:
    values = (a.count, b.count), (a.occupancy_pct, b.occupancy_pct), (a.speed_km_h, b.speed_km_h)
    return (a.start_s, a.interval_s) == (b.start_s, b.interval_s) and all(
        x == y or (x != x and y != y) for x, y in values
    )


def unfold(reading: Reading, expected_s: int) -> int:
    """Of the two meanings of a time in the repeated hour, the one nearer to what was expected."""
    second_s = reading.start_s + reading.fold_s
    nearer = abs(second_s - expected_s) < abs(reading.start_s - expected_s)
    return second_s if nearer else reading.start_s


def late(reading: Reading, reached_s: int) -> Unusable:
    detail = (
        f"The {reading.interval_s} s from {show_time(reading.start_s)} are already counted or "
        f"passed: this sensor has reached {show_time(reached_s)}."
    )
    return Unusable("late", detail, reading.sensor_id)


def misdated(reading: Reading) -> Unusable:
    detail = (
        f"The timestamp {show_time(reading.start_s)} is far ahead of the sensor's readings before "
        "and after it. Check the sensor's clock."
    )
    return Unusable("future", detail, reading.sensor_id)


def show_time(time_s: int) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%SZ}"
