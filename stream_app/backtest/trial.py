"""One model's pass over a file, batch by batch."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from math import inf
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stream_app.backtest.roster import Roster
from stream_app.backtest.scoring import Figures, Scorer, Tally
from stream_app.events import Alert
from stream_app.pipeline.alerts import Alerts
from stream_app.pipeline.decode import Decoder
from stream_app.pipeline.encode import rounded
from stream_app.pipeline.reading import Reading, Unusable
from stream_app.pipeline.scores import Scores
from stream_app.pipeline.sensors import Block, Sensors
from stream_app.roads.observation import split_countless
from stream_app.settings import Settings

_BATCH_FORECASTS = 240_000  # readings times leads: what bounds a batch's memory


class Scored(NamedTuple):
    """The part of a block from `--score-from` on, with its numbers as the stream writes them."""

    block: Block
    chosen: NDArray[np.bool_]  # which of the block's elements these are
    sensors: NDArray[np.int64]
    origin_s: NDArray[np.int64]
    observed_veh_h: NDArray[np.float64]
    bands: NDArray[np.float64]


@dataclass
class Result:
    model: str
    tallies: list[Tally] = field(default_factory=list)  # one an interval, finest first
    forecasts: int = 0
    first_origin_s: float = inf
    last_origin_s: float = -inf
    warming_up: int = 0
    repeats: int = 0
    refused: Counter[str] = field(default_factory=Counter)  # by reason
    first_refused: dict[str, tuple[Reading, str]] = field(default_factory=dict)
    alerts: dict[str, Alert] = field(default_factory=dict)  # by id

    def overall(self) -> Figures:
        return Figures.of(tally.by_hour for tally in self.tallies)

    def period(self, zone: str) -> str:
        ends_s = (self.first_origin_s, self.last_origin_s)
        first, last = (datetime.fromtimestamp(end_s, ZoneInfo(zone)) for end_s in ends_s)
        return f"{first.day} {first:%b %Y} to {last.day} {last:%b %Y}"

    def note(self, events: list[Alert]) -> None:
        """An alert keeps the flows and words that it opened with, and gains its end."""
        for event in events:
            self.alerts.setdefault(event.id, event).resolved_at = event.resolved_at

    def refuse(self, reading: Reading, why: Unusable) -> None:
        self.refused[why.reason] += 1
        self.first_refused.setdefault(why.reason, (reading, why.detail))


def ranked(results: Iterable[Result]) -> list[Result]:
    return sorted(results, key=lambda result: result.overall().mae_veh_h)


def batch_size(settings: Settings) -> int:
    return _BATCH_FORECASTS // max(12, settings.horizon_s // settings.interval_s)


def run_trial(
    batches: Iterable[list[Reading]],
    settings: Settings,
    roster: Roster,
    *,
    checked: bool = False,
    alerting: bool = False,
    listeners: Sequence[Callable[[Scored], None]] = (),
    next_stage: Callable[[list[Block], list[Reading]], None] | None = None,
) -> Result:
    """`checked` says that every reading is known to be within the limits."""
    result = Result(settings.model)
    decoder, sensors = Decoder(settings), Sensors(settings)
    alerts = Alerts(settings) if alerting else None
    scorers: dict[int, Scorer] = {}
    for batch in batches:
        readings = batch if checked else within_limits(batch, decoder, result)
        readings, countless = split_countless(readings, settings)
        outcome = sensors.process(readings)
        result.repeats += outcome.repeats
        for reading, why in outcome.refused:
            result.refuse(reading, why)
        if alerts:
            result.note(alerts.process(Scores.of(outcome)))
        if next_stage:
            next_stage(outcome.blocks, countless)
        for block in outcome.blocks:
            if scored := _scored_part(block, roster):
                _score(scored, scorers, roster, result)
                for listener in listeners:
                    listener(scored)
    if alerts:
        result.note(alerts.sweep())
    result.tallies = [scorers[interval_s].tally for interval_s in sorted(scorers)]
    return result


def all_within_limits(readings: pl.DataFrame, settings: Settings) -> bool:
    """Every limit is a range, so each sensor's extremes answer for all its readings."""
    numbers, by_sensor = pl.col("start_s", "interval_s", "count"), readings.group_by("sensor_id")
    extremes = pl.concat([by_sensor.agg(numbers.nan_min()), by_sensor.agg(numbers.nan_max())])
    if readings["count"].null_count():
        return False
    probes = [Reading(*row) for row in extremes.iter_rows()]
    return len(within_limits(probes, Decoder(settings), Result(settings.model))) == len(probes)


def within_limits(batch: list[Reading], decoder: Decoder, result: Result) -> list[Reading]:
    now_s, usable = time.time(), []
    for reading in batch:
        try:
            decoder.check(reading, now_s)
        except Unusable as why:
            result.refuse(reading, why)
        else:
            usable.append(reading)
    return usable


def _scored_part(block: Block, roster: Roster) -> Scored | None:
    sensors = roster.numbers(block.sensor_ids)
    chosen = (block.origin_s >= roster.score_from_s[sensors]) & ~block.learn_only
    if not chosen.any():
        return None
    rows = slice(None) if chosen.all() else chosen  # a slice copies nothing
    observed_veh_h, bands = block.steps.observed_veh_h[rows], block.steps.bands[rows]
    return Scored(
        block, chosen, sensors[rows], block.origin_s[rows], rounded(observed_veh_h), rounded(bands)
    )


def _score(scored: Scored, scorers: dict[int, Scorer], roster: Roster, result: Result) -> None:
    spec = scored.block.spec
    if spec.interval_s not in scorers:
        scorers[spec.interval_s] = Scorer(spec.interval_s, spec.leads, len(roster.ids))
    hour = roster.local_hour(scored.sensors, scored.origin_s)
    scorers[spec.interval_s].add(
        scored.sensors, scored.origin_s, hour, scored.observed_veh_h, scored.bands
    )
    result.forecasts += len(scored.sensors)
    result.first_origin_s = min(result.first_origin_s, int(scored.origin_s.min()))
    result.last_origin_s = max(result.last_origin_s, int(scored.origin_s.max()))
    result.warming_up += int(scored.block.steps.warming_up[scored.chosen].sum())
