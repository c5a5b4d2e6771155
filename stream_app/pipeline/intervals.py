"""Place one sensor's readings on its grid, and sum the finer ones into whole intervals."""

from datetime import datetime
from math import nan
from zoneinfo import ZoneInfo

from msgspec import Struct

from stream_app.pipeline.reading import Reading, Repeat, late, same

# start_s, count, occupancy_pct, speed_km_h
Interval = tuple[int, float, float, float]

NEVER_S = -(1 << 62)
_MIN_COVERED = 0.5  # an interval that was measured for less of its time is a gap


class Part(Struct, array_like=True, gc=False):
    """A finer reading, or the share of one that falls in the open interval."""

    start_s: int
    end_s: int
    count: float
    occupancy_pct: float
    speed_km_h: float


class Timeline(Struct, array_like=True, gc=False):
    """Owns a sensor's grid of intervals, and the parts of the one that is open.

    Its `Sequencer` gives it readings no longer than the interval, once they are to be learnt.
    Snapshots store these: add fields at the end only.
    """

    interval_s: int
    phase_s: int  # intervals start at phase_s + k * interval_s
    open_s: int  # the start of the first interval that may still take readings
    parts: list[Part]
    last: Reading | None = None

    @classmethod
    def starting_with(cls, reading: Reading, interval_s: int, zone: str) -> "Timeline":
        if reading.interval_s == 3600:
            # Hourly feeds follow either UTC or a zone that may be 30 or 45 minutes off it.
            phase_s = snap(reading.start_s, 900, 0)
        else:
            offset = datetime.fromtimestamp(reading.start_s, ZoneInfo(zone)).utcoffset()
            phase_s = -int(offset.total_seconds()) if offset else 0
        interval_s = max(interval_s, reading.interval_s)
        return cls(interval_s, phase_s % interval_s, NEVER_S, [])

    @property
    def reached_s(self) -> int:
        return max([part.end_s for part in self.parts]) if self.parts else self.open_s

    @property
    def has_holes(self) -> bool:
        return bool(self.parts) and self._covered_s() < self.reached_s - self.open_s

    @property
    def has_last_part(self) -> bool:
        return self.reached_s == self.open_s + self.interval_s

    def add(self, reading: Reading) -> list[Interval]:
        """The intervals that this reading closes. Raises Repeat or Unusable, changing nothing."""
        start_s, length_s = reading.start_s, reading.interval_s
        if (start_s - self.phase_s) % length_s:
            start_s = snap(start_s, length_s, self.phase_s)
        if length_s == self.interval_s and start_s >= self.open_s and not self.parts:
            self.open_s, self.last = start_s + length_s, reading
            return [(start_s, reading.count, reading.occupancy_pct, reading.speed_km_h)]
        end_s = start_s + length_s
        taken = any([part.start_s < end_s and start_s < part.end_s for part in self.parts])  # noqa: C419
        if taken or start_s < self.open_s:
            repeated = self.last is not None and same(reading, self.last)
            raise Repeat if repeated else late(reading, self.reached_s)
        self.last = reading
        closed: list[Interval] = []
        while start_s < end_s:  # twice for a reading that lies across a boundary
            begin_s = start_s - (start_s - self.phase_s) % self.interval_s
            if begin_s > self.open_s:
                closed += self.close()
                self.open_s = begin_s
            cut_s = min(end_s, begin_s + self.interval_s)
            share = reading.count * ((cut_s - start_s) / length_s)
            self.parts.append(
                Part(start_s, cut_s, share, reading.occupancy_pct, reading.speed_km_h)
            )
            if self._covered_s() == self.interval_s:
                closed += self.close()
            start_s = cut_s
        return closed

    def _covered_s(self) -> int:
        return sum([part.end_s - part.start_s for part in self.parts])

    def close(self) -> list[Interval]:
        parts, start_s, covered_s = self.parts, self.open_s, self._covered_s()
        self.parts, self.open_s = [], start_s + self.interval_s
        if covered_s < _MIN_COVERED * self.interval_s:
            return []
        # A missing minute is not a minute without vehicles: scale up what was measured.
        count = sum([part.count for part in parts]) * (self.interval_s / covered_s)
        occupancy = weighted_mean([(p.occupancy_pct, p.end_s - p.start_s) for p in parts])
        speed = weighted_mean([(p.speed_km_h, p.count) for p in parts])
        return [(start_s, count, occupancy, speed)]


def snap(time_s: int, step_s: int, phase_s: int) -> int:
    """The nearest point of a grid, which absorbs the jitter of a sensor's clock."""
    shifted_s = time_s + (step_s - 1) // 2
    return shifted_s - (shifted_s - phase_s) % step_s


def weighted_mean(pairs: list[tuple[float, float]]) -> float:
    """Of (value, weight) pairs, leaving out the values that are absent."""
    total = weight = 0.0
    for value, its_weight in pairs:
        if value == value:
            total += value * its_weight
            weight += its_weight
    return total / weight if weight else nan
