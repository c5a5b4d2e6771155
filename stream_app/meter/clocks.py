"""When to advise: by the wall clock, or by the time of the forecasts."""

from collections import deque
from collections.abc import Iterable, Iterator
from math import inf

from stream_app.events import Forecast, Metering, Speed
from stream_app.meter.corridor import MeteredCorridor

_PATIENCE_S = 2  # of the wall clock, for a ramp's other sensors to reach the same time
_MAX_PENDING = 10_000
_MAX_FILLED_S = 3600  # a longer gap in the data is skipped
_LAST_TIME_S = 2e11  # before the year 9000, so that nothing after it overflows

Source = tuple[type, str]  # a kind of event, and its sensor


class WallClock:
    """`now_s` is the time of day; `steady_s` is a clock that nobody sets, such as monotonic."""

    def __init__(self, corridor: MeteredCorridor, period_s: int) -> None:
        self.corridor, self._period_s = corridor, period_s
        self._due_s = -inf

    def take(self, event: Forecast | Speed, steady_s: float) -> None:
        self.corridor.take(event)

    def due(self, now_s: float, steady_s: float, outage: str = "") -> Iterable[Metering]:
        if not self._period_is_over(steady_s):
            return []
        return self.corridor.advise(int(now_s), outage)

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

    def __init__(self, corridor: MeteredCorridor, period_s: int) -> None:
        super().__init__(corridor, period_s)
        self._latest: dict[Source, Forecast | Speed] = {}
        self._pending: dict[Source, deque[tuple[Forecast | Speed, float]]] = {
            source: deque(maxlen=_MAX_PENDING) for source in corridor.sources
        }
        self._anchor: tuple[float, float] | None = None  # the data's time, and steady_s then
        self._next_s = -inf  # the time of the next advice
        self._last: list[Metering] = []

    def take(self, event: Forecast | Speed, steady_s: float) -> None:
        # Nobody can place any other event in time; without it, the last one goes stale.
        if 0 < event.interval_s <= _MAX_FILLED_S and 0 <= event.origin.timestamp() < _LAST_TIME_S:
            self._pending[type(event), event.sensor_id].append((event, steady_s))

    def due(self, now_s: float, steady_s: float, outage: str = "") -> Iterable[Metering]:
        for advice in self._replay(steady_s, outage):  # one by one: a backlog may be long
            self._due_s = steady_s + self._period_s
            yield advice
        starting = self._due_s == -inf and any(self._pending.values())  # for at most _PATIENCE_S
        if not starting and self._period_is_over(steady_s):
            yield from self._while_idle(now_s, steady_s, outage)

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
                    event = queue.popleft()[0]
                    self._latest[type(event), event.sensor_id] = event
                    self.corridor.take(event)
            if not self._may_set_clock(end_s):
                continue
            behind = self._anchor is not None and end_s < self._anchor[0]
            if behind and not self._most_ramps_are_at(end_s):
                continue  # a sensor that lags does not turn the clock back; a new replay does
            if not self._anchor or self._anchor[0] != end_s:
                self._anchor = end_s, steady_s
                interval_s = min(event.interval_s for event in self._latest.values())
                if not 0 <= self._next_s - end_s < self._period_s:
                    self._next_s = end_s
                yield from self._until(end_s + interval_s, outage)

    def _may_set_clock(self, end_s: float) -> bool:
        """Speeds alone do not. Nor does a first interval before another sensor's first."""
        unheard = (source for source in self._pending if source not in self._latest)
        if not self._anchor and any(self._pending[s] for s in unheard if s[0] is Forecast):
            return False
        return any(_end_s(e) == end_s for e in self._latest.values() if type(e) is Forecast)

    def _most_ramps_are_at(self, end_s: float) -> bool:
        upstream = [self._latest.get((Forecast, ramp.upstream)) for ramp in self.corridor.ramps]
        return 2 * sum(_end_s(event) == end_s for event in upstream if event) > len(upstream)

    def _someone_is_due(self, end_s: float) -> bool:
        """Whether a sensor with nothing pending should have an interval that ends by `end_s`."""
        for source, queue in self._pending.items():
            last = self._latest.get(source)  # speeds may never come
            due = _end_s(last) + last.interval_s <= end_s if last else source[0] is Forecast
            if due and not queue:
                return True
        return False

    def _until(self, end_s: float, outage: str) -> Iterator[Metering]:
        while self._next_s < end_s:
            self._last = self.corridor.advise(self._next_s, outage)
            self._next_s += self._period_s
            yield from self._last

    def _while_idle(self, now_s: float, steady_s: float, outage: str) -> list[Metering]:
        if self._anchor:
            now_s = self._anchor[0] + steady_s - self._anchor[1]
            if self._last and now_s < self._next_s and not outage:
                return self._last
        return self.corridor.advise(int(now_s), outage)


def _end_s(event: Forecast | Speed) -> float:
    return event.origin.timestamp() + event.interval_s
