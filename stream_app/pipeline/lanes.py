"""Sum the lanes of a site that arrive in separate messages, and notice when one is missing.

A site's lanes are learnt from what it sends. A period with a lane missing is a gap, because its
sum would look like a drop in traffic.
"""

from msgspec import Struct, structs

from stream_app.pipeline.intervals import NEVER_S, snap, weighted_mean
from stream_app.pipeline.reading import Reading, Repeat, Unusable, same, show_time, unfold
from stream_app.pipeline.reorder import JUMP_S

_MAX_LANES = 32
_MAX_WAITING = 60  # periods by which one lane may run ahead of another
_LANE_GONE_S = 86400  # a lane that sends nothing for so long has been taken out


class Lanes(Struct, array_like=True):
    """Owns a site's periods until they have all their lanes, which may come in any order.

    Its `Sequencer` gives it each lane's reading, and puts the sums in order. Snapshots store
    these: add fields at the end only.
    """

    # By lane, the last to arrive: the period's start, and the reading.
    latest: dict[str, tuple[int, Reading]] = {}
    waiting: dict[int, list[Reading]] = {}  # by the period's start
    done_s: int | None = None  # the start of the period that was last summed
    known: bool = False  # every lane has had its turn, as some lane has reported twice

    def add(self, reading: Reading, period_s: int, closed_s: int) -> list[Reading]:
        """The site's readings that this lane completes. Raises Repeat or Unusable.

        The sensor takes nothing that ends by `closed_s`.
        """
        lane, start_s = reading.lane, self._period_of(reading, period_s)
        if lane in self.latest and self.latest[lane][0] == start_s:
            raise Repeat if same(reading, self.latest[lane][1]) else _late(reading)
        if lane not in self.latest and len(self.latest) >= _MAX_LANES:
            detail = f"The site already has {_MAX_LANES} lanes, which is the limit."
            raise Unusable("too_large", detail, reading.sensor_id)
        self.known = self.known or reading.lane_alone or lane in self.latest
        # Until its period is proven, a site may send more often than it is taken to.
        earliest_s = closed_s - (period_s - 1 if reading.unstated else period_s // 2)
        if start_s < earliest_s or start_s == self.done_s or self._has(start_s, lane):
            self.latest.setdefault(lane, (start_s, reading))  # from now on it is waited for
            if start_s > self.latest[lane][0]:
                self.latest[lane] = start_s, reading
            raise _late(reading)
        self.latest[lane] = start_s, reading
        # Only a lane's last reading can be taken back, so the others need no origin.
        self.waiting.setdefault(start_s, []).append(structs.replace(reading, origin=None))
        self.waiting = {s: lanes for s, lanes in self.waiting.items() if s >= earliest_s}
        if len(self.waiting) > _MAX_WAITING:
            del self.waiting[next(iter(self.waiting))]
            self.latest = {
                lane: last for lane, last in self.latest.items() if start_s - last[0] < _LANE_GONE_S
            }
        return self._completed(reading) if self.known else []

    def add_in_order(self, reading: Reading) -> list[Reading]:
        """Like `add`, but no lane may go back."""
        period_s, last = reading.interval_s, self.latest.get(reading.lane)
        if last and self._period_of(reading, period_s) <= last[0]:
            raise _late(reading)
        return self.add(
            reading, period_s, NEVER_S if self.done_s is None else self.done_s + period_s
        )

    def jumps(self, reading: Reading) -> bool:
        last = self.latest.get(reading.lane)
        return last is None or reading.start_s - last[1].end_s >= JUMP_S

    def take_back(self, reading: Reading, closed_s: int) -> Reading | None:
        """The lane's last reading, if it stands alone far ahead, and this one goes back."""
        last_s, last = self.latest.get(reading.lane, (0, None))
        if last is None or not closed_s < reading.end_s or last_s - reading.start_s < JUMP_S:
            return None
        reach_s = JUMP_S + last.interval_s
        near = [s for s in self.waiting if abs(s - last_s) < reach_s and self._has(s, last.lane)]
        if near != [last_s]:
            return None
        self.waiting[last_s] = [one for one in self.waiting[last_s] if one.lane != last.lane]
        return last

    def _period_of(self, reading: Reading, period_s: int) -> int:
        last = self.latest.get(reading.lane)
        start_s = unfold(reading, last[0] + period_s) if last else reading.start_s
        if not reading.unstated:
            return snap(start_s, 900 if period_s == 3600 else period_s, 0)
        # There is no grid to go by, so it joins the nearest period that lacks its lane.
        if last and last[1].start_s == start_s:
            return last[0]
        open_s = [s for s in self.waiting if not self._has(s, reading.lane)]
        near_s = [s for s in open_s if 2 * abs(s - start_s) < period_s]
        return min(near_s, key=lambda s: abs(s - start_s), default=start_s)

    def _has(self, start_s: int, lane: str) -> bool:
        return any(reading.lane == lane for reading in self.waiting.get(start_s, ()))

    def _completed(self, by: Reading) -> list[Reading]:
        summed, wanted = [], self.latest.keys()
        for start_s in sorted(s for s, lanes in self.waiting.items() if len(lanes) >= len(wanted)):
            if not wanted <= {lane.lane for lane in self.waiting[start_s]}:
                continue
            lanes, self.done_s = self.waiting.pop(start_s), start_s
            count = sum(lane.count for lane in lanes)
            if count == count and len({lane.interval_s for lane in lanes}) == 1:
                summed.append(
                    Reading(
                        by.sensor_id,
                        start_s,
                        lanes[0].interval_s,
                        count,
                        weighted_mean([(lane.occupancy_pct, 1) for lane in lanes]),
                        weighted_mean([(lane.speed_km_h, lane.count) for lane in lanes]),
                        learn_only=by.learn_only,
                        unstated=by.unstated,
                        origin=by.origin,
                    )
                )
        return summed


class SiteFlows(Struct, array_like=True, gc=False):
    """Which flows a site sends in one message, and when all of them last came."""

    indexes: tuple[int, ...]
    seen_s: int

    def check(self, reading: Reading) -> None:
        lacking = set(reading.flows) < set(self.indexes)
        if lacking and abs(reading.start_s - self.seen_s) < _LANE_GONE_S:
            detail = "A lane that the site has sent before is missing, so the period is a gap."
            raise Unusable("invalid", detail, reading.sensor_id)
        self.indexes, self.seen_s = reading.flows, reading.start_s


def _late(reading: Reading) -> Unusable:
    detail = (
        f"Lane {reading.lane} for {show_time(reading.start_s)} came after its period had closed."
    )
    return Unusable("late", detail, reading.sensor_id)
