"""Hold the readings of a sensor that skip ahead, until those before them come or the wait ends."""

from bisect import bisect_right
from math import inf

from msgspec import Struct

from stream_app.pipeline.intervals import NEVER_S
from stream_app.pipeline.reading import Reading, Repeat, same

JUMP_S = 1800  # a gap this long may as well be a wrong timestamp
MAX_BYTES = 400_000  # so that a sensor's snapshot fits one Kafka record
_OVERHEAD_BYTES = 80


def skips(reading: Reading, reached_s: int, before_s: int | None = None) -> bool:
    """Whether a reading of its own length, or of `before_s`, is missing before this one."""
    return 2 * (reading.start_s - reached_s) > min(reading.interval_s, before_s or inf)


def contradicts(reading: Reading, jumped: Reading, turn_s: int) -> bool:
    """Whether the sensor's next reading goes on from where it was before it jumped, at `turn_s`."""
    back_s, length_s = jumped.start_s - reading.start_s, reading.interval_s
    follows_turn = 2 * (reading.start_s - turn_s) < 3 * length_s and 2 * back_s > -length_s
    return (back_s >= JUMP_S or follows_turn) and not same(reading, jumped)


class Held(Struct, array_like=True, gc=False):
    reading: Reading
    due_s: float  # by the wall clock: when it stops waiting
    turn_s: int  # where the readings before it ended when it came
    contradicted: bool = False  # it jumped, and the sensor's next reading went back

    @property
    def size(self) -> int:
        origin = self.reading.origin
        message = len(origin.topic) + len(origin.payload) if origin else 0
        return _OVERHEAD_BYTES + len(self.reading.sensor_id.encode()) + message


class ReorderBuffer(Struct, array_like=True):
    """Owns one sensor's held readings, in time order.

    Its `Sequencer` tells it of every reading that arrives, and `reached_s` is always where the
    readings that have left it end. Snapshots store these: add fields at the end only.
    """

    held: list[Held] = []
    size: int = 0  # about, in bytes
    due_s: float = inf  # no reading is due before this
    expected_s: int = NEVER_S  # the end of the last reading to arrive
    jumped_s: int | None = None  # its start, if it may be misdated

    def note_arrival(self, reading: Reading, now_s: float, due_s: float) -> None:
        """Judge the last arrival by this one."""
        self.expected_s = reading.end_s
        if self.jumped_s is None or not (at := self._after(self.jumped_s)):
            return
        one = self.held[at - 1]
        if one.reading.start_s == self.jumped_s:
            if same(reading, one.reading):
                return
            back_in_the_present = reading.start_s <= now_s < self.jumped_s
            one.contradicted = back_in_the_present or contradicts(reading, one.reading, one.turn_s)
            one.due_s, self.due_s = min(one.due_s, due_s), min(self.due_s, due_s)
        self.jumped_s = None

    def hold(self, reading: Reading, reached_s: int, now_s: float, due_s: float) -> None:
        """Raises Repeat."""
        at = self._after(reading.start_s)
        if at and same(reading, self.held[at - 1].reading):
            self.held[at - 1].contradicted = False
            raise Repeat
        turn_s = self._end_before(at, reached_s)
        # An outage cannot end in the future, so such a reading waits for its time or for the next.
        early = reading.start_s > now_s and skips(reading, turn_s)
        if early or reading.start_s - turn_s >= JUMP_S:
            self.jumped_s = reading.start_s
        one = Held(reading, max(due_s, reading.start_s) if early else due_s, turn_s)
        self.held.insert(at, one)
        self.size, self.due_s = self.size + one.size, min(self.due_s, one.due_s)
        self.expected_s = reading.end_s

    def pop(self, index: int = 0) -> Reading:
        one = self.held.pop(index)
        self.size -= one.size
        return one.reading

    def is_ready(self, reached_s: int, before_s: int | None) -> bool:
        """Whether the first reading need wait no longer."""
        first = self.held[0]
        # If it is misdated, the reading that belongs in its place is about to come.
        awaits_rival = first.contradicted and len(self.held) == 1
        return self.size > MAX_BYTES or not (
            awaits_rival or skips(first.reading, reached_s, before_s)
        )

    def has_rival(self, index: int) -> bool:
        """Whether a later arrival has a better claim to this reading's time."""
        one, after = self.held[index], self.held[index + 1 : index + 2]
        return one.contradicted and any(
            2 * (other.reading.start_s - one.reading.start_s) < other.reading.interval_s
            for other in after
        )

    def pop_misdated(self, now_s: float, reached_s: int) -> list[Reading]:
        """The contradicted readings whose wait is over, and that did not merely overtake."""
        due = [i for i, one in enumerate(self.held) if one.contradicted and one.due_s <= now_s]
        return [self.pop(i) for i in reversed(due) if self._is_misdated(i, reached_s)]

    def _is_misdated(self, index: int, reached_s: int) -> bool:
        one, after = self.held[index], self.held[index + 1 : index + 2]
        if after and after[0].reading.start_s - one.reading.end_s < JUMP_S:
            return self.has_rival(index)
        # One that overtook others leaves no gap: neither just before it, nor where it came.
        middle_s = one.turn_s + one.reading.interval_s // 2
        turn_ends_s = self._end_before(self._after(middle_s), reached_s)
        turn_is_empty = turn_ends_s <= middle_s
        return turn_is_empty or skips(one.reading, self._end_before(index, reached_s))

    def count_due(self, now_s: float) -> int:
        """How many must leave, from the first on, for none to be overdue."""
        self.due_s = min([one.due_s for one in self.held if one.due_s > now_s], default=inf)
        return max([n for n, one in enumerate(self.held, 1) if one.due_s <= now_s], default=0)

    def starts_with_a_stray(self) -> bool:
        """Of a new sensor: whether a single reading came after others, from long before them."""
        if len(self.held) < 3:
            return False
        first, second = self.held[:2]
        return second.turn_s == NEVER_S and second.reading.start_s - first.reading.end_s >= JUMP_S

    def _after(self, start_s: int) -> int:
        return bisect_right(self.held, start_s, key=lambda one: one.reading.start_s)

    def _end_before(self, index: int, reached_s: int) -> int:
        return self.held[index - 1].reading.end_s if index else reached_s
