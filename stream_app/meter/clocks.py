"""When to advise: by the wall clock, or by the time of the forecasts."""

from collections import deque
from collections.abc import Iterable, Iterator
from math import inf

from stream_app.events import Forecast, Metering
from stream_app.meter.controller import Controller

_PATIENCE_S = 2  # of the wall clock, for a ramp's other sensors to reach the same time
_MAX_PENDING = 10_000
_MAX_FILLED_S = 3600  # a longer gap in the data is skipped
_LAST_TIME_S = 2e11  # before the year 9000, so that nothing after it overflows


class WallClock:
    """`now_s` is the time of day; `steady_s` is a clock that nobody sets, such as monotonic."""

    def __init__(self, controller: Controller, period_s: int) -> None:
        self._controller, self._period_s = controller, period_s
        self._latest: dict[str, Forecast] = {}
        self._due_s = -inf

    def take(self, event: Forecast, steady_s: float) -> None:
        self._latest[event.sensor_id] = event

    def due(self, now_s: float, steady_s: float, outage: str = "") -> Iterable[Metering]:
        if not self._period_is_over(steady_s):
            return []
        return [self._controller.advise(self._latest, int(now_s), outage)]

    def _period_is_over(self, steady_s: float) -> bool:
        if steady_s < self._due_s:
            return False
        on_time = steady_s < self._due_s + self._period_s / 2
        self._due_s = (self._due_s if on_time else steady_s) + self._period_s
        return True


class EventClock(WallClock):
    """Each new interval gives at once the advices up to the time when the next is due.

    When the forecasts stop, time runs on at the wall clock's pace, so that they go stale.
    """

    def __init__(self, controller: Controller, period_s: int) -> None:
        super().__init__(controller, period_s)
        self._pending: dict[str, deque[tuple[Forecast, float]]] = {
            sensor_id: deque(maxlen=_MAX_PENDING) for sensor_id in controller.ramp.sensors
        }
        self._anchor: tuple[float, float] | None = None  # the data's time, and steady_s then
        self._next_s = -inf  # the time of the next advice
        self._last: Metering | None = None

    def take(self, event: Forecast, steady_s: float) -> None:
        # Nobody can place any other event in time; without it, the last one goes stale.
        if 0 < event.interval_s <= _MAX_FILLED_S and 0 <= event.origin.timestamp() < _LAST_TIME_S:
            self._pending[event.sensor_id].append((event, steady_s))

    def due(self, now_s: float, steady_s: float, outage: str = "") -> Iterable[Metering]:
        for advice in self._replay(steady_s, outage):  # one by one: a backlog may be long
            self._due_s = steady_s + self._period_s
            yield advice
        if self._period_is_over(steady_s):
            yield self._while_idle(now_s, steady_s, outage)

    def _replay(self, steady_s: float, outage: str) -> Iterator[Metering]:
        while queues := [queue for queue in self._pending.values() if queue]:
            end_s = min(_end_s(queue[0][0]) for queue in queues)
            waited_s = steady_s - min(queue[0][1] for queue in queues)
            if waited_s < _PATIENCE_S and self._someone_is_due(end_s):
                return
            if 0 <= end_s - self._next_s <= _MAX_FILLED_S:  # a gap: what was known until now
                yield from self._until(end_s, outage)
            for queue in queues:
                if _end_s(queue[0][0]) == end_s:
                    super().take(queue.popleft()[0], steady_s)
            upstream = self._latest.get(self._controller.ramp.upstream)
            behind = self._anchor is not None and end_s < self._anchor[0]
            if behind and not (upstream and _end_s(upstream) == end_s):
                continue  # a sensor that lags does not turn the clock back; a new replay does
            if not self._anchor or self._anchor[0] != end_s:
                self._anchor = end_s, steady_s
                interval_s = min(event.interval_s for event in self._latest.values())
                if not 0 <= self._next_s - end_s < self._period_s:
                    self._next_s = end_s
                yield from self._until(end_s + interval_s, outage)

    def _someone_is_due(self, end_s: float) -> bool:
        """Whether a sensor with nothing pending should have an interval that ends by `end_s`."""
        silent = (self._latest.get(name) for name, queue in self._pending.items() if not queue)
        return any(e is None or _end_s(e) + e.interval_s <= end_s for e in silent)

    def _until(self, end_s: float, outage: str) -> Iterator[Metering]:
        while self._next_s < end_s:
            self._last = self._controller.advise(self._latest, self._next_s, outage)
            self._next_s += self._period_s
            yield self._last

    def _while_idle(self, now_s: float, steady_s: float, outage: str) -> Metering:
        if self._anchor:
            now_s = self._anchor[0] + steady_s - self._anchor[1]
            if self._last and now_s < self._next_s and not outage:
                return self._last
        return self._controller.advise(self._latest, int(now_s), outage)


def _end_s(event: Forecast) -> float:
    return event.origin.timestamp() + event.interval_s
