"""Sum the lanes of a site that arrive in separate messages.

A site's lanes are learnt from what it sends. A period with a lane missing is a gap, because its
sum would look like a drop in traffic.
"""

from msgspec import Struct

from stream_app.pipeline.intervals import Repeat, same, show_time, snap, unfold, weighted_mean
from stream_app.pipeline.reading import Reading, Unusable

_MAX_LANES = 32
_MAX_WAITING = 60  # periods by which one lane may run ahead of another
_LANE_GONE_S = 86400  # a lane that sends nothing for so long has been taken out


class Lanes(Struct, array_like=True):
    """Snapshots store these: add fields at the end only."""

    latest: dict[str, tuple[int, Reading]] = {}  # by lane: the period's start, and the reading
    waiting: dict[int, list[Reading]] = {}  # by the period's start
    done_s: int | None = None
    known: bool = False  # every lane has had its turn, as some lane has reported twice

    def add(self, reading: Reading) -> list[Reading]:
        """The site's readings that this lane completes."""
        start_s = self._placed(reading)
        self.known = self.known or reading.lane_alone or reading.lane in self.latest
        self.latest[reading.lane] = start_s, reading
        if self.done_s is not None and start_s <= self.done_s:
            raise _late(reading)  # a lane that is new, or behind; from now on it is waited for
        self.waiting.setdefault(start_s, []).append(reading)
        if len(self.waiting) > _MAX_WAITING:
            self.done_s = min(self.waiting)
            del self.waiting[self.done_s]
            self.latest = {
                lane: last for lane, last in self.latest.items() if start_s - last[0] < _LANE_GONE_S
            }
        return self._completed() if self.known else []

    def _placed(self, reading: Reading) -> int:
        if reading.lane not in self.latest:
            if len(self.latest) >= _MAX_LANES:
                detail = f"The site already has {_MAX_LANES} lanes, which is the limit."
                raise Unusable("too_large", detail, reading.sensor_id)
            return _period(reading.start_s, reading)
        last_s, last = self.latest[reading.lane]
        start_s = _period(unfold(reading, last_s + last.interval_s), reading)
        if start_s <= last_s:
            raise Repeat if same(reading, last) else _late(reading)
        return start_s

    def _completed(self) -> list[Reading]:
        summed = []
        reached_s = min(start_s for start_s, _ in self.latest.values())
        for start_s in sorted(start_s for start_s in self.waiting if start_s <= reached_s):
            lanes, self.done_s = self.waiting.pop(start_s), start_s
            count = sum(lane.count for lane in lanes)
            alike = len({lane.interval_s for lane in lanes}) == 1
            if len(lanes) >= len(self.latest) and count == count and alike:
                summed.append(
                    Reading(
                        lanes[0].sensor_id,
                        start_s,
                        lanes[0].interval_s,
                        count,
                        weighted_mean([(lane.occupancy_pct, 1) for lane in lanes]),
                        weighted_mean([(lane.speed_km_h, lane.count) for lane in lanes]),
                    )
                )
        return summed


def _period(start_s: int, reading: Reading) -> int:
    return snap(start_s, 900 if reading.interval_s == 3600 else reading.interval_s, 0)


def _late(reading: Reading) -> Unusable:
    detail = (
        f"Lane {reading.lane} for {show_time(reading.start_s)} came after its period had closed."
    )
    return Unusable("late", detail, reading.sensor_id)
