"""Keep a reading from the models while only later ones can show that its time or length is right.

That is a sensor's first reading, the first after a long gap, and those at another interval. Each is
forecast at once, on a copy of the models, and learnt when it is confirmed. So a wrong one never has
to be unlearnt.
"""

from contextlib import suppress

from msgspec import Struct, structs

from stream_app.pipeline.call import (
    DOUBTED,
    LEARN_ONLY,
    PUBLISHED,
    UNCONFIRMED,
    Call,
    Flagged,
    Move,
    Preview,
)
from stream_app.pipeline.intervals import NEVER_S, Timeline, snap
from stream_app.pipeline.period import (
    JITTER,
    MANY_STEPS,
    Period,
    count_fits_better,
    nominal_s,
    rescaled,
)
from stream_app.pipeline.reading import Reading, Repeat, Unusable, late, misdated, same
from stream_app.pipeline.reorder import JUMP_S, contradicts

_SAME_LENGTH = 0.02  # 299 s and 301 s are a clock's way of saying five minutes
_SAME_STAMP_S = 5
_FOUND = "its readings state no interval_s, and come {} s apart: that is now their interval"
_MOVED = "its interval has changed from {} s to {} s; it keeps its daily pattern"


class Confirmer(Struct, array_like=True):
    """Owns one sensor's timeline, and the readings in time order that have yet to enter it.

    Its `Sequencer` calls `challenge` as each reading arrives, `take` when that reading's turn has
    come, and `preview` at the end of a batch. Snapshots store these: add fields at the end only.
    """

    timeline: Timeline
    period: Period | None = None
    unconfirmed: tuple[Reading, ...] = ()  # all for one interval
    published_s: int = NEVER_S  # the start of the last interval that was previewed
    earlier_veh_s: float = 0.0  # the flow of the reading that was learnt before the last

    @property
    def last(self) -> Reading | None:
        return self.unconfirmed[-1] if self.unconfirmed else self.timeline.last

    @property
    def reached_s(self) -> int:
        """Where the readings that have been put in order end."""
        return self._end_before(len(self.unconfirmed))

    def _end_before(self, index: int) -> int:
        timeline = self.timeline
        if not index:
            return timeline.reached_s
        reading = self.unconfirmed[index - 1]
        if timeline.interval_s % reading.interval_s:
            return reading.end_s
        return snap(reading.end_s, reading.interval_s, timeline.phase_s)

    def is_steady(self, call: Call) -> bool:
        """Whether the plain next reading may go straight to the timeline."""
        timeline, period = self.timeline, self.period
        return (
            not (self.unconfirmed or timeline.has_holes)
            and (period is None or (period.proven and period.odd is None))
            and timeline.last is not None
            and call.interval_for(timeline.last) == timeline.interval_s
        )

    def with_period(self, reading: Reading) -> Reading:
        return self.period.applied(reading) if self.period else reading

    def challenge(self, reading: Reading, call: Call) -> None:
        """Refuse the last unconfirmed reading, if this one shows it to be wrong."""
        if not self.unconfirmed:
            return
        *others, suspect = self.unconfirmed
        turn_s, length_s = self._end_before(len(others)), reading.interval_s
        if 2 * (turn_s - reading.start_s) >= length_s:
            return  # it is late in any case
        overlaps = 2 * (suspect.end_s - reading.start_s) >= length_s
        longer = call.interval_for(suspect) > 1.5 * call.interval_for(reading)
        unusual = self.timeline.last is None or suspect.interval_s > self.timeline.interval_s
        if suspect.start_s - turn_s >= JUMP_S and contradicts(reading, suspect, turn_s):
            why = misdated(suspect)
        elif overlaps and longer and unusual and not others:
            detail = (
                f"The reading covers {suspect.interval_s} s, but the sensor's next lies within "
                f"them, and covers {length_s} s."
            )
            why = Unusable("invalid", detail, suspect.sensor_id)
        else:
            return
        call.refuse(suspect, why)
        self.unconfirmed = tuple(others)
        self.published_s = min(self.published_s, turn_s - length_s // 2) if others else NEVER_S
        if self.period:
            self.period.odd = None

    def take(self, reading: Reading, call: Call) -> None:
        """The reading's turn has come."""
        reading, last = self._measured(reading, call), self.last
        if last is not None and self._is_behind(reading, last):
            self._take_behind(reading, last, call)
            return
        if self.unconfirmed and call.interval_for(reading) != call.interval_for(last or reading):
            self._end_run(call)
        self.unconfirmed += (reading,)
        self._review_period(call)
        run, period = self.unconfirmed, self.period
        if self.timeline.last is None:
            self._move(call)
        jumped = reading.start_s - self._end_before(len(run) - 1) >= JUMP_S
        if (interval_s := call.interval_for(run[-1])) != self.timeline.interval_s:
            if len(run) >= MANY_STEPS:
                was_s = self.timeline.interval_s
                call.notices.append((reading.sensor_id, _MOVED.format(was_s, interval_s)))
                self._move(call)
                self._confirm(len(run) - jumped, call)
        elif period and not period.is_settled:
            self._confirm(len(run) - MANY_STEPS, call)
        else:
            self._confirm(len(run) - jumped, call)
        if self.unconfirmed:
            call.keep(self.unconfirmed[-1])

    def _measured(self, reading: Reading, call: Call) -> Reading:
        """The reading with the length that it is taken to have."""
        if reading.unstated:
            return (self.period or Period.after(self.last, reading)).applied(reading)
        length_s, interval_s = reading.interval_s, self.timeline.interval_s
        if length_s in (call.interval_s, interval_s) and self.last is not None:
            return reading
        near = abs(call.interval_for(reading) / interval_s - 1) <= JITTER
        if self.last is not None and near and call.interval_for(reading) != interval_s:
            return rescaled(reading, interval_s)
        usual_s = length_s if length_s == call.interval_s else nominal_s(length_s, _SAME_LENGTH)
        return rescaled(reading, usual_s) if usual_s and usual_s != length_s else reading

    def _is_behind(self, reading: Reading, last: Reading) -> bool:
        if reading.unstated and last.unstated:  # it may show that they are shorter than thought
            return reading.start_s - last.start_s < _SAME_STAMP_S
        return 2 * (self.reached_s - reading.start_s) >= min(reading.interval_s, last.interval_s)

    def _take_behind(self, reading: Reading, last: Reading, call: Call) -> None:
        interval_s = self.timeline.interval_s
        if same(reading, last):
            call.refuse(reading, Repeat())
        elif (
            reading.interval_s < interval_s == call.interval_for(last)
            and last.start_s - reading.start_s < interval_s
        ):  # it may fill a hole in the open interval
            self._confirm(len(self.unconfirmed), call)
            self.learn(reading, call, 0)
        else:
            call.refuse(reading, late(reading, self.reached_s))

    def _review_period(self, call: Call) -> None:
        run, learnt = self.unconfirmed, self.timeline.last
        if not run[-1].unstated:
            self.period = None
            return
        readings = [learnt, *run] if learnt else [*run]
        if self.period is None:
            proven = len(readings) > 1 and readings[-2].interval_s == run[-1].interval_s
            self.period = Period(run[-1].interval_s, proven)
        if self.period.review(readings, self.earlier_veh_s):
            self.unconfirmed = tuple(map(self.period.applied, run))
            call.notices.append((run[-1].sensor_id, _FOUND.format(self.period.period_s)))

    def _end_run(self, call: Call) -> None:
        """A reading for another interval has come. Those before it are learnt if they can be."""
        if call.interval_for(self.unconfirmed[-1]) == self.timeline.interval_s:
            self._confirm(len(self.unconfirmed), call)
        else:
            self.preview(call)
            self.unconfirmed, self.published_s = (), NEVER_S

    def _move(self, call: Call) -> None:
        old = self.timeline
        self.timeline = Timeline.starting_with(self.unconfirmed[0], call.interval_s, call.zone)
        if old.parts:
            call.actions += [(PUBLISHED, interval) for interval in old.close()]
        if self.timeline.interval_s != old.interval_s:
            call.actions.append(Move(self.timeline.interval_s))

    def _confirm(self, count: int, call: Call) -> None:
        """Learn the first so many unconfirmed readings."""
        if count <= 0:
            return
        flags, run = self._doubt(call), self.unconfirmed
        self.unconfirmed = run[count:]
        for reading in run[:count]:
            self.learn(reading, call, flags)
        if not self.unconfirmed:
            self.published_s = NEVER_S

    def learn(self, reading: Reading, call: Call, flags: int) -> None:
        last = self.timeline.last or reading
        try:
            call.actions += self._placed(self.timeline, reading, call, flags)
        except (Repeat, Unusable) as why:
            call.refuse(reading, why)
        else:
            self.earlier_veh_s, reading.origin = last.count / last.interval_s, None

    def _placed(
        self, timeline: Timeline, reading: Reading, call: Call, flags: int
    ) -> list[Flagged]:
        intervals = timeline.add(reading)
        # Its missing parts have had their time, unless nothing ever waits.
        if call.grace_s != 0 and timeline.has_last_part:
            intervals += timeline.close()
        flags |= LEARN_ONLY * reading.learn_only
        return [(flags | PUBLISHED * (one[0] <= self.published_s), one) for one in intervals]

    def preview(self, call: Call) -> None:
        """Publish what the unconfirmed readings come to, without learning it."""
        run, own = self.unconfirmed, self.timeline
        if not run or run[-1].learn_only:
            return
        interval_s = call.interval_for(run[-1])
        if len(run) == 1 and run[0].interval_s < interval_s:
            return  # a part makes no interval, and must not close the one that is open
        if interval_s == own.interval_s:
            timeline = structs.replace(own, parts=[*own.parts])
        else:
            timeline = Timeline.starting_with(run[0], call.interval_s, call.zone)
        intervals: list[Flagged] = []
        for reading in run:
            with suppress(Repeat, Unusable):  # it is refused when the others are learnt
                intervals += self._placed(timeline, reading, call, UNCONFIRMED)
        if intervals and not intervals[-1][0] & PUBLISHED:
            doubt, self.published_s = self._doubt(call), intervals[-1][1][0]
            call.actions.append(Preview(interval_s, [(f | doubt, one) for f, one in intervals]))

    def _doubt(self, call: Call) -> int:
        """`DOUBTED`, with a notice of why, if the unconfirmed readings' length may be wrong."""
        run, learnt = self.unconfirmed, self.timeline.last
        reading, why = run[-1], ""
        if self.period:
            why = self.period.doubt(reading)
        elif (
            learnt is not None
            and call.interval_for(reading) != self.timeline.interval_s
            and len(run) == 1
            and count_fits_better(reading, learnt.interval_s, learnt)
        ):
            why = (
                f"a reading states an interval_s of {reading.interval_s}, but its count suits the "
                f"{learnt.interval_s} s of those before it"
            )
        if why:
            call.notices.append((reading.sensor_id, f"sensor_ok is false: {why}"))
        return DOUBTED if why else 0
