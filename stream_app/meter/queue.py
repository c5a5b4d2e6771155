"""The ramp's queue, estimated from the vehicles that arrived and those that were let go."""

from collections import deque
from dataclasses import dataclass
from math import ceil, inf, sqrt
from typing import NamedTuple

_MEMORY_S = 1800  # twice the longest --max-wait
_SMOOTHING_S = 300
# A loop that miscounts one vehicle in a hundred errs by √(n/100) in n. This is 3.7 times that,
# since one such error at any ramp spoils a day.
_DOUBT = 0.37
_COUNTED_AT_RESTART_VEH = 400
_RESTORED_PERIOD_S = 30

Groups = list[tuple[float, float]]


class Length(NamedTuple):
    """The queue at one moment."""

    likely_veh: float = 0.0
    most_veh: float = 0.0  # if the counts have erred
    counted_veh: float = 0.0  # since it was last known to be empty


@dataclass(slots=True)
class _Period:
    start_s: float
    end_s: float
    released_veh_h: float
    counted_veh: float = 0.0
    uncounted_s: float = 0.0  # for which arrivals are guessed
    least_veh: float = 0.0  # by a detector, at its end
    most_veh: float = inf
    arrived_veh: float = 0.0
    after: Length = Length()  # noqa: RUF009


class RampQueue:
    """Owns the last half hour of a ramp. Counts come late: until then a period holds a guess."""

    def __init__(self) -> None:
        self._periods: deque[_Period] = deque()
        self._before = Length()  # when the first of them began
        self._counts: deque[tuple[float, float]] = deque(maxlen=_SMOOTHING_S // 10)
        self.arrivals_veh_h = 0.0  # the mean of the last five minutes that were counted

    @property
    def length(self) -> Length:
        return self._periods[-1].after if self._periods else self._before

    def restore(self, at_s: float, queue_veh: float, wait_s: float) -> None:
        """Start from a queue whose vehicles came evenly over the last `wait_s`."""
        wait_s = min(max(wait_s, _RESTORED_PERIOD_S), _MEMORY_S)
        count = ceil(wait_s / _RESTORED_PERIOD_S)
        edges_s = [at_s - wait_s * (1 - i / count) for i in range(count + 1)]
        self._periods = deque(
            _Period(edges_s[i], edges_s[i + 1], 0.0, queue_veh / count) for i in range(count)
        )
        counted_veh = _COUNTED_AT_RESTART_VEH if queue_veh else 0
        self._before = Length(0.0, _DOUBT * sqrt(counted_veh), counted_veh)
        self.arrivals_veh_h = 3600 * queue_veh / wait_s
        self._recount(-inf)

    def release(self, start_s: float, end_s: float, rate_veh_h: float) -> None:
        """The signal ran at this rate for this time."""
        if not 0 <= end_s - start_s <= _MEMORY_S:  # the clock jumped, and that queue is history
            self._periods.clear()
            self._before = Length()
        elif end_s > start_s:
            self._periods.append(_Period(start_s, end_s, rate_veh_h, uncounted_s=end_s - start_s))
            while self._periods[0].end_s < end_s - _MEMORY_S:
                self._before = self._periods.popleft().after
            self._recount(start_s)

    def arrived(self, start_s: float, end_s: float, flow_veh_h: float) -> None:
        self._counts.append((start_s, flow_veh_h))
        recent = [flow for at_s, flow in self._counts if 0 <= start_s - at_s < _SMOOTHING_S]
        self.arrivals_veh_h = sum(recent) / len(recent)
        for period in self._since(start_s):
            shared_s = min(period.end_s, end_s) - max(period.start_s, start_s)
            shared_s = min(max(shared_s, 0), period.uncounted_s)
            period.counted_veh += flow_veh_h * shared_s / 3600
            period.uncounted_s -= shared_s
        self._recount(start_s)

    def let_go_veh_h(self, start_s: float, end_s: float) -> float | None:
        """The mean rate of the signal in this time, if it is known."""
        rates = [period.released_veh_h for period in self._within(start_s, end_s)]
        return sum(rates) / len(rates) if rates else None

    def passed(self, start_s: float, end_s: float, flow_veh_h: float) -> None:
        """A count at the signal replaces the rates that were advised."""
        for period in self._within(start_s, end_s):
            period.released_veh_h = flow_veh_h
        self._recount(start_s)

    def bound(self, start_s: float, end_s: float, least_veh: float, most_veh: float) -> None:
        """A detector saw that the queue lay within these limits."""
        if periods := self._within(start_s, end_s):
            middle = periods[len(periods) // 2]
            middle.least_veh = max(middle.least_veh, least_veh)
            middle.most_veh = min(middle.most_veh, most_veh)
            self._recount(start_s)

    def waiting(self, now_s: float, queue_veh: float) -> Groups:
        """Newest first: how long a vehicle has waited, and the vehicles up to and including it.

        First in, first out: a queue of `queue_veh` holds the latest arrivals.
        """
        groups = []
        for period in reversed(self._periods):
            if queue_veh < 0.1:
                break
            groups.append((now_s - period.end_s, queue_veh))
            if queue_veh <= period.arrived_veh:  # the first in the queue came in this period
                length_s = (period.end_s - period.start_s) * queue_veh / period.arrived_veh
                groups.append((now_s - period.end_s + length_s, 0.0))
            queue_veh -= period.arrived_veh
        return groups

    def _since(self, start_s: float) -> list[_Period]:
        """Newest first."""
        found = []
        for period in reversed(self._periods):
            if period.end_s <= start_s:
                break
            found.append(period)
        return found

    def _within(self, start_s: float, end_s: float) -> list[_Period]:
        return [p for p in self._since(start_s) if start_s <= (p.start_s + p.end_s) / 2 < end_s]

    def _recount(self, from_s: float) -> None:
        periods = self._since(from_s)
        unchanged = len(self._periods) - len(periods)
        length = self._periods[unchanged - 1].after if unchanged else self._before
        for period in reversed(periods):
            guessed_veh = self.arrivals_veh_h * period.uncounted_s / 3600
            period.arrived_veh = period.counted_veh + guessed_veh
            length = period.after = _after(length, period)


def _after(before: Length, period: _Period) -> Length:
    growth_veh = period.arrived_veh - period.released_veh_h * (period.end_s - period.start_s) / 3600
    counted_veh = before.counted_veh + period.arrived_veh
    doubt_veh = _DOUBT * (sqrt(counted_veh) - sqrt(before.counted_veh))
    likely_veh = max(before.likely_veh + growth_veh, period.least_veh)
    most_veh = max(before.most_veh + growth_veh + doubt_veh, likely_veh)
    if most_veh <= 0 or most_veh > period.most_veh:
        return Length(min(likely_veh, period.most_veh), min(most_veh, period.most_veh), 0.0)
    return Length(likely_veh, most_veh, counted_veh)


def rate_to_clear(
    groups: Groups, max_wait_s: float, period_s: float, step_veh_h: float, top_veh_h: float
) -> float:
    """The lowest rate now that lets every group go in time, if it then rises by a step a period.

    Those who are overdue get one period.
    """
    needed_veh_h = 0.0
    for waited_s, vehicles in groups:
        periods = max((max_wait_s - waited_s) / period_s, 1)
        total_veh_h = 3600 * vehicles / period_s  # the sum of those periods' rates
        # For each count of periods that pass before the rate reaches its top.
        for rising in range(1, ceil(periods) + 1):
            share = min(rising, periods)
            by_steps_veh_h = step_veh_h * (rising - 1) * (share - rising / 2)
            rate_veh_h = (total_veh_h - by_steps_veh_h - top_veh_h * (periods - share)) / share
            needed_veh_h = max(needed_veh_h, rate_veh_h)
    return needed_veh_h
