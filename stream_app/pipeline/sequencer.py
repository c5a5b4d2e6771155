"""The stage that owns time: from one sensor's readings, as they come, to its intervals in order.

    lanes.py ─ reorder.py ─ confirm.py, with period.py ─ intervals.py

A tidy reading skips all but the last. Nothing here reads a clock: the time comes with each call,
and is journalled with it. docs/time.md has the rules as users meet them.
"""

from contextlib import suppress

from msgspec import Struct, structs

from stream_app.pipeline.call import Call
from stream_app.pipeline.confirm import Confirmer
from stream_app.pipeline.intervals import Interval, Timeline
from stream_app.pipeline.lanes import Lanes, SiteFlows
from stream_app.pipeline.period import JITTER
from stream_app.pipeline.reading import Reading, Repeat, Unusable, late, misdated, unfold
from stream_app.pipeline.reorder import ReorderBuffer, skips


class Sequencer(Struct, array_like=True):
    """Owns all that one sensor has received and its models have yet to learn.

    Each reading goes to `follow_on`, and failing that to `add`. `release` is called when the
    buffer is due, and `end_batch` follows either. Snapshots store these: add fields at the end.
    """

    confirmer: Confirmer
    lanes: Lanes | None = None
    flows: SiteFlows | None = None
    buffer: ReorderBuffer | None = None
    steady: bool = False  # nothing is pending

    def follow_on(self, reading: Reading) -> list[Interval] | None:
        """What `add` comes to for the plain next reading, or None. Raises Repeat or Unusable."""
        timeline, length_s = self.confirmer.timeline, reading.interval_s
        last = timeline.last
        if (
            not self.steady
            or last is None
            or length_s != last.interval_s
            or reading.unstated != last.unstated
            or reading.lane
            or reading.flows
            or (
                (off_s := reading.start_s - last.start_s - length_s)
                and abs(off_s) > JITTER * length_s
            )
        ):
            return None
        self.confirmer.earlier_veh_s = last.count / length_s
        return timeline.add(reading)

    def add(self, reading: Reading, call: Call) -> None:
        try:
            for whole in self._join_lanes(reading, call):
                self._order(whole, call)
        except (Repeat, Unusable) as why:
            call.refuse(reading, why)
        self._update_steady(call)

    def release(self, call: Call) -> None:
        """Stop waiting for what has not come by now."""
        if buffer := self.buffer:
            for reading in buffer.pop_misdated(call.now_s, self.confirmer.reached_s):
                call.refuse(reading, misdated(reading))
            self._drain(call, buffer.count_due(call.now_s))

    def end_batch(self, call: Call) -> None:
        """Decide what need not wait for another batch."""
        if self.buffer and self.confirmer.last is None:
            self._begin(self.buffer, call)
        period = self.confirmer.period
        if not (self.buffer and period and not period.proven):  # those that wait will tell it
            self.confirmer.preview(call)
        self._update_steady(call)

    def add_as_format_1(self, reading: Reading, call: Call) -> None:
        """As the release that wrote journals of format 1 did: at once, or not at all."""
        timeline, wholes = self.confirmer.timeline, [reading]
        with suppress(Repeat, Unusable):
            if reading.lane:
                lanes = self.lanes = self.lanes or Lanes()
                wholes = lanes.add_in_order(reading)
            for whole in wholes:
                if whole.interval_s > timeline.interval_s:
                    return
                self.confirmer.learn(_unfolded(whole, timeline.reached_s), call, 0)

    @property
    def held(self) -> int:
        return len(self.buffer.held) if self.buffer else 0

    def _update_steady(self, call: Call) -> None:
        self.steady = self.buffer is None and self.confirmer.is_steady(call)

    def _join_lanes(self, reading: Reading, call: Call) -> list[Reading]:
        if reading.flows:
            self.flows = self.flows or SiteFlows(reading.flows, reading.start_s)
            self.flows.check(reading)
        if not reading.lane:
            return [reading]
        lanes, closed_s = self.lanes or Lanes(), self.confirmer.timeline.open_s
        self.lanes = lanes
        if wrong := lanes.take_back(reading, closed_s):
            call.refuse(wrong, misdated(wrong))
        if lanes.jumps(reading):
            call.keep(reading)
        return lanes.add(reading, self.confirmer.with_period(reading).interval_s, closed_s)

    def _order(self, reading: Reading, call: Call) -> None:
        """Take the reading at once, or hold it if one before it may still come."""
        buffer, due_s = self.buffer, call.now_s + (call.grace_s or 0)
        if reading.fold_s:
            reading = _unfolded(reading, buffer.expected_s if buffer else self.confirmer.reached_s)
        reading = self.confirmer.with_period(reading)
        self.confirmer.challenge(reading, call)
        if buffer:
            buffer.note_arrival(reading, call.now_s, due_s)
        last, reached_s = self.confirmer.last, self.confirmer.reached_s
        if call.grace_s and skips(reading, reached_s, last.interval_s if last else None):
            call.keep(reading)
            buffer = self.buffer = buffer or ReorderBuffer()
            buffer.hold(reading, reached_s, call.now_s, due_s)
        else:
            self.confirmer.take(reading, call)
        self._drain(call)

    def _begin(self, buffer: ReorderBuffer, call: Call) -> None:
        """A new sensor has no reading to follow, so it begins with the earliest of its batch."""
        if buffer.starts_with_a_stray():
            stray = buffer.pop()
            call.refuse(stray, late(stray, buffer.held[0].reading.start_s))
        first = buffer.held[0].reading
        grid = Timeline.starting_with(first, call.interval_s, call.zone)
        grid.add(first)
        if not grid.has_holes:  # or else the start of its interval may be on its way
            self._drain(call, 1)

    def _drain(self, call: Call, overdue: int = 0) -> None:
        if (buffer := self.buffer) is None:
            return
        while buffer.held:
            last = self.confirmer.last
            if overdue <= 0 and not buffer.is_ready(
                self.confirmer.reached_s, last.interval_s if last else None
            ):
                return
            overdue -= 1
            replaced, reading = buffer.has_rival(0), buffer.pop()
            if replaced:
                call.refuse(reading, misdated(reading))
            else:
                self.confirmer.take(reading, call)
        self.buffer = None


def _unfolded(reading: Reading, expected_s: int) -> Reading:
    return structs.replace(reading, start_s=unfold(reading, expected_s), fold_s=0)
