"""What the demo plays: the simulated road, or the user's file."""

import time
from collections.abc import Collection, Iterator
from datetime import UTC, datetime
from typing import Protocol
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from stream_app.errors import UserError
from stream_app.events import Metering
from stream_app.kafka.replay import END_S, Publisher, schedule
from stream_app.local.motorway import INTERVAL_S, RAMP_ENTRANCE, RAMP_ENTRANCES
from stream_app.local.road import SimulatedRoad, first_morning_s
from stream_app.settings import Settings
from stream_app.settings.schema import MAX_INTERVAL_S, MIN_INTERVAL_S
from stream_app.settings.values import show_duration
from stream_app.terminal.progress import progress

SECONDS_A_STEP = 1.5  # on the wall clock, unless the user gives a speed

_SHOWN_STEPS = 72  # of the past, with forecasts, so that the charts do not start empty
_MAX_SHOWN_READINGS = 10_000
_MIN_STEPS = 4  # so that the past of a file fills one, and gives a first forecast
_FIRST_MINUTE_STEPS, _CLEAR_STEPS = round(60 / SECONDS_A_STEP), 3
_MAX_PLAYED_S = 7 * 86400
_HOLD_RATE_S = 900  # the signal keeps an expired rate this long, and then goes dark
# The entrance of each ramp that a meter may name: as the roads file does, or as compose.yaml does.
METERED_RAMPS = {name: name for name in RAMP_ENTRANCES} | {"sim-ramp": RAMP_ENTRANCE}


class DemoFeed(Protocol):
    """The demo calls `past` once, and then `due` between batches of events until `ended`."""

    speed: float  # times real time
    ended: bool

    def past(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Readings that only teach, and the latest ones, which get forecasts."""

    def due(self, elapsed_s: float) -> Iterator[pl.DataFrame]:
        """The readings not yet given that are due this long after play began."""


def publish_past(past: tuple[pl.DataFrame, pl.DataFrame], publisher: Publisher) -> None:
    taught, shown = past
    with progress("Publishing history", taught.height, "readings") as advance:
        for chunk in taught.iter_slices():
            publisher.send(chunk, learn_only=True)
            advance(chunk.height)
    publisher.send(shown)
    publisher.flush()


def _split(readings: pl.DataFrame, at_s: float) -> tuple[pl.DataFrame, pl.DataFrame]:
    return readings.filter(at_s >= END_S), readings.filter(at_s < END_S)


class RoadFeed:
    """Plays the simulated motorway without end. Its ramps obey the advice that it is given."""

    ended = False

    def __init__(self, zone: str, speed: float | None, start_s: int | None = None) -> None:
        self.speed = speed or INTERVAL_S / SECONDS_A_STEP
        self._zone = ZoneInfo(zone)
        self.road = SimulatedRoad(start_s or first_morning_s(time.time(), self._zone), self._zone)
        self._intervals = self.road.intervals()
        self._next_s = self.road.start_s
        self._advice: dict[str, Metering] = {}

    def past(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        return _split(self.road.history(), self.road.start_s - _SHOWN_STEPS * INTERVAL_S)

    def advise(self, event: Metering) -> None:
        if entrance := METERED_RAMPS.get(event.ramp_id):
            self._advice[entrance] = event

    def due(self, elapsed_s: float) -> Iterator[pl.DataFrame]:
        # Once the road has caught up with the wall clock, it goes on in real time.
        now_s = min(self.road.start_s + elapsed_s * self.speed, time.time())
        now_s = min(now_s, self._next_s + 12 * INTERVAL_S)  # leave the caller time for other work
        while self._next_s + INTERVAL_S <= now_s:
            self.road.ramp_rates_veh_h = self._rates_veh_h()
            self._next_s += INTERVAL_S
            yield next(self._intervals)

    def _rates_veh_h(self) -> dict[str, float]:
        oldest = datetime.fromtimestamp(self._next_s - _HOLD_RATE_S, UTC)
        return {
            entrance: advice.rate_veh_h
            for entrance, advice in self._advice.items()
            if advice.mode != "off" and advice.valid_until >= oldest
        }


def step_for(readings: pl.DataFrame, own_s: int, settings: Settings) -> int:
    """The interval to forecast a file at: the setting, or the file's own where that cannot work."""
    span_s = readings.select(END_S.max() - pl.col("start_s").min()).item()
    step_s = max(settings.interval_s, own_s)
    if "interval_s" not in settings.given and (step_s % own_s or span_s < _MIN_STEPS * step_s):
        step_s = own_s
    step_s = min(max(step_s, MIN_INTERVAL_S), MAX_INTERVAL_S)
    if own_s < step_s and span_s < _MIN_STEPS * step_s:
        raise UserError(
            f"The readings cover {show_duration(span_s)}, too little to show forecasts in steps "
            f"of {show_duration(step_s)}. Use a longer file, or a shorter --interval."
        )
    return step_s


def require_speeds(readings: pl.DataFrame, sensor_ids: Collection[str], roads_file: str) -> None:
    """Else the demo would start, and show no road."""
    on_roads = readings.filter(pl.col("sensor_id").is_in(list(sensor_ids)))
    if on_roads.is_empty():
        raise UserError(
            f"No sensor of the readings is in {roads_file}. The readings have ids such as "
            f"{readings['sensor_id'][0]!r}, and the roads such as {next(iter(sensor_ids))!r}."
        )
    if not on_roads["speed_km_h"].count():
        raise UserError(
            f"The sensors in {roads_file} have no speeds in the readings. Name their column with "
            "--speed-field, or leave out --roads."
        )


def _before_a_queue_s(
    readings: pl.DataFrame, sensor_ids: Collection[str], from_s: int, step_s: int
) -> int:
    """The start, in the first half of what follows `from_s`, of the best minute to watch.

    That is the one with the most congestion, of those that have little at either end.
    """
    speed = pl.col("speed_km_h")
    congested = (
        readings.filter(pl.col("sensor_id").is_in(list(sensor_ids)))
        .filter(speed < 0.6 * speed.quantile(0.85).over("sensor_id"), from_s < END_S)
        .select((END_S - from_s - 1) // step_s)
    )
    steps = (readings.select(END_S.max()).item() - from_s) // step_s
    if steps < 2 * _FIRST_MINUTE_STEPS:
        return from_s
    weights = np.ones(_FIRST_MINUTE_STEPS)
    weights[:_CLEAR_STEPS] = weights[-_CLEAR_STEPS:] = -_FIRST_MINUTE_STEPS / _CLEAR_STEPS
    counts = np.bincount(congested.to_series().to_numpy(), minlength=steps)
    scores = np.correlate(counts, weights)[: steps // 2]
    return from_s + step_s * int(scores.argmax())


class FileFeed:
    """Plays the last quarter of a file, at most a week; what comes before teaches the models.

    Given the sensors that are `on_roads`, it starts a little later if that shows a queue sooner.
    """

    def __init__(
        self,
        readings: pl.DataFrame,
        step_s: int,
        speed: float | None,
        on_roads: Collection[str] = (),
    ) -> None:
        self.speed, self.ended = speed or step_s / SECONDS_A_STEP, False
        ends_s = readings.select(END_S.unique().sort()).to_series()
        play_from_s = max(ends_s[len(ends_s) * 3 // 4], ends_s[-1] - _MAX_PLAYED_S)
        if on_roads:
            play_from_s = _before_a_queue_s(readings, on_roads, play_from_s, step_s)
        self._past, played = _split(readings, play_from_s)
        steps = min(_SHOWN_STEPS, max(2, _MAX_SHOWN_READINGS // readings["sensor_id"].n_unique()))
        self._show_from_s = self._past.select(END_S.max()).item() - steps * step_s
        self._runs = schedule(played, self.speed)
        self._next = next(self._runs, None)
        self._step_s = step_s
        self._skipped_s = self._last_due_s = 0.0

    def past(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        return _split(self._past, self._show_from_s)

    def due(self, elapsed_s: float) -> Iterator[pl.DataFrame]:
        while self._next:
            due_s, run = self._next
            # Nobody wants to watch a gap in the data go by.
            gap_s = max(0, due_s - self._last_due_s - 3 * self._step_s / self.speed)
            if due_s - gap_s - self._skipped_s > elapsed_s:
                return
            self._skipped_s, self._last_due_s = self._skipped_s + gap_s, due_s
            self._next = next(self._runs, None)
            yield run
        self.ended = True
