"""The ramp's queue, estimated from the vehicles that arrived and the rates that were advised."""

from collections import deque
from dataclasses import dataclass

_MEMORY_S = 1800  # twice the longest --max-wait
_SMOOTHING_S = 300


@dataclass(slots=True)
class _Period:
    start_s: float
    length_s: float
    rate_veh_h: float
    arrivals_veh_h: float
    measured: bool = False


class RampQueue:
    """Counts come late, so the latest periods hold a guess until theirs arrives."""

    def __init__(self) -> None:
        self._periods: deque[_Period] = deque()
        self._before_veh = 0.0  # the queue when the first of them began
        self._counts: deque[tuple[float, float]] = deque(maxlen=_SMOOTHING_S // 10)

    @property
    def arrivals_veh_h(self) -> float:
        """The mean of the last five minutes that were measured."""
        newest_s = self._counts[-1][0] if self._counts else 0
        recent = [flow for start_s, flow in self._counts if 0 <= newest_s - start_s < _SMOOTHING_S]
        return sum(recent) / len(recent) if recent else 0.0

    def measure(self, start_s: float, length_s: float, flow_veh_h: float) -> None:
        if self._counts and self._counts[-1][0] == start_s:
            return
        self._counts.append((start_s, flow_veh_h))
        guess_veh_h = self.arrivals_veh_h
        for period in self._periods:
            middle_s = period.start_s + period.length_s / 2
            if middle_s >= start_s + length_s:
                period.arrivals_veh_h = guess_veh_h
            elif middle_s >= start_s or not period.measured:  # or its own count was missed
                period.arrivals_veh_h, period.measured = flow_veh_h, True

    def release(self, start_s: float, end_s: float, rate_veh_h: float) -> None:
        """The signal ran at this rate for this time."""
        if not 0 <= end_s - start_s <= _MEMORY_S:  # the clock jumped, and that queue is history
            self._periods.clear()
            self._before_veh = 0.0
        elif end_s > start_s:
            self._periods.append(_Period(start_s, end_s - start_s, rate_veh_h, self.arrivals_veh_h))
            while self._periods[0].start_s < end_s - _MEMORY_S:
                self._before_veh = _after(self._before_veh, self._periods.popleft())

    def waiting(self, now_s: float) -> list[tuple[float, float]]:
        """Newest first: how long a group has waited, and the vehicles up to and including it."""
        ahead_veh = self._before_veh
        for period in self._periods:
            ahead_veh = _after(ahead_veh, period)
        groups = []
        for period in reversed(self._periods):  # first in, first out: the queue is the newest
            if ahead_veh < 0.5:
                break
            groups.append((now_s - period.start_s - period.length_s / 2, ahead_veh))
            ahead_veh -= period.arrivals_veh_h * period.length_s / 3600
        return groups


def rate_to_clear(groups: list[tuple[float, float]], max_wait_s: float) -> float:
    """The lowest steady rate that lets every group go in time. Those overdue get a minute."""
    return max(
        (3600 * vehicles / max(max_wait_s - waited_s, 60) for waited_s, vehicles in groups),
        default=0.0,
    )


def _after(queue_veh: float, period: _Period) -> float:
    return max(queue_veh + (period.arrivals_veh_h - period.rate_veh_h) * period.length_s / 3600, 0)
