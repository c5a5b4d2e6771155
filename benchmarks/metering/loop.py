"""The meter in a simulated day: readings go in, and come out late as advice."""

from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from benchmarks.metering.feeds import Events, EventSource, Forecasts, Measurements
from stream_app.events import Metering
from stream_app.meter.config import ramps_on
from stream_app.meter.corridor import MeteredCorridor
from stream_app.pipeline.reading import Reading
from stream_app.roads.layout import RoadLayout

TODAY_S = 1_772_521_200  # Tuesday 3 March 2026, 07:00 UTC
_DARK = dict.fromkeys(("min_rate_veh_h", "fallback_rate_veh_h"), 1800)


class Setup(NamedTuple):
    """How the meter is run."""

    ramp: dict[str, Any]  # settings of `Ramp`, for every ramp
    measured_min: int = 0  # if set, the mean of so many readings stands in for the forecasts
    interval_s: int = 60
    delay_s: int = 30  # from the end of an interval until the meter has its readings
    period_s: int = 30


class Taught(NamedTuple):
    """A road's worker and meter, after its earlier days."""

    layout: RoadLayout
    forecasts: Forecasts
    advice: Mapping[str, Metering]  # the last for each ramp, with what it has learnt

    def summary(self) -> str:
        return " ".join(
            f"{name} learnt {a.learnt_capacity_veh_h:.0f} veh/h and {a.learnt_occupancy_pct}% "
            f"from {a.breakdowns} breakdowns."
            for name, a in self.advice.items()
            if a.breakdowns
        )


def weekdays_before(count: int) -> list[int]:
    """The same time of day as TODAY_S, oldest first."""
    back = [days for days in range(1, 2 * count + 3) if days % 7 not in (2, 3)][:count]
    return [TODAY_S - 86400 * days for days in reversed(back)]


def teach(layout: RoadLayout, intervals: list[list[Reading]]) -> Taught:
    """The worker and the meter watch days on which the signals were dark."""
    forecasts, corridor, advices = Forecasts(layout), MeteredCorridor(ramps_on(layout, _DARK)), []
    for readings in intervals:
        for event in forecasts.events(readings):
            corridor.take(event)
        advices = corridor.advise(readings[0].end_s)
    return Taught(layout, forecasts, {advice.ramp_id: advice for advice in advices})


class MeterLoop:
    """Owns one day's worker and meter, and the events on their way between them."""

    def __init__(self, taught: Taught, setup: Setup) -> None:
        self._source: EventSource = Measurements(setup.measured_min)
        if not setup.measured_min:
            self._source = taught.forecasts.copy(with_speeds=setup.ramp["law"] == "predictive")
        self._corridor = MeteredCorridor(ramps_on(taught.layout, setup.ramp), setup.period_s)
        self._corridor.resume(taught.advice)
        self._delay_s, self._heard = setup.delay_s, False
        self._on_the_way: deque[tuple[int, Events]] = deque()
        self.fallbacks = 0

    def send(self, readings: list[Reading]) -> None:
        self._on_the_way.append((readings[0].end_s + self._delay_s, self._source.events(readings)))

    def advise(self, now_s: int) -> list[Metering]:
        """From upstream to downstream; nothing until the day's first readings are in."""
        while self._on_the_way and self._on_the_way[0][0] <= now_s:
            self._heard = True
            for event in self._on_the_way.popleft()[1]:
                self._corridor.take(event)
        advices = self._corridor.advise(now_s)[::-1] if self._heard else []
        self.fallbacks += sum(advice.mode == "fallback" for advice in advices)
        return advices
