"""The sensors and days that a report plots: a bounded share, chosen before the run."""

import base64
import gzip
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from fnmatch import fnmatchcase
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from forecasters import volatility
from stream_app.backtest.roster import Roster, local_s
from stream_app.backtest.trial import Scored
from stream_app.errors import UserError
from stream_app.settings import Settings

MOST_INTERVALS = 60_000  # about 1.5 MB of page
_FEWEST_DAYS = 3
_MISSING = 0xFFFF


class _Piece(NamedTuple):
    sensors: NDArray[np.int64]
    origin_s: NDArray[np.int64]
    values: NDArray[np.float64]  # [interval, series]


def _plotted_leads(interval_s: int, leads: int) -> list[int]:
    """The next interval, a quarter of an hour, and the horizon."""
    return sorted({1, min(max(round(900 / interval_s), 1), leads), leads})


class Traces:
    """Keeps the last days of as many sensors as fit, the busiest first."""

    def __init__(
        self,
        readings: pl.DataFrame,
        settings: Settings,
        roster: Roster,
        patterns: Sequence[str] = (),
        last_day: date | None = None,
    ) -> None:
        self._roster = roster
        self._midnights_s = _choose(readings, settings, roster, patterns, last_day)
        self._from_s, self._to_s = np.zeros((2, len(roster.ids)), np.int64)
        for sensor, midnights_s in self._midnights_s.items():
            self._from_s[sensor], self._to_s[sensor] = midnights_s[0], midnights_s[-1]
        self._pieces: defaultdict[tuple[int, int], list[_Piece]] = defaultdict(list)

    def __call__(self, scored: Scored) -> None:
        spec, steps = scored.block.spec, scored.block.steps
        # The forecasts for a day's first intervals were made the evening before.
        ahead_s = max(spec.leads * spec.interval_s, volatility.lead_s(spec.interval_s))
        wanted = (scored.origin_s + ahead_s >= self._from_s[scored.sensors]) & (
            scored.origin_s < self._to_s[scored.sensors]
        )
        if not wanted.any():
            return
        rows, bands = np.flatnonzero(scored.chosen)[wanted], scored.bands[wanted]
        values = np.column_stack(
            [
                steps.observed_veh_h[rows],
                steps.trend_veh_h[rows],
                steps.volatility_veh_h[rows],
                steps.volatility_forecast_veh_h[rows],
                *(bands[:, :, lead - 1] for lead in _plotted_leads(spec.interval_s, spec.leads)),
            ]
        )
        piece = _Piece(scored.sensors[wanted], scored.origin_s[wanted], values)
        self._pieces[spec.interval_s, spec.leads].append(piece)

    def packed(self) -> list[dict[str, Any]]:
        """For the page's script, by sensor id. A sensor whose interval changed shows its last."""
        found = sorted(self._by_sensor(), key=lambda item: item[2].origin_s[-1])
        latest = {int(item[2].sensors[0]): item for item in found}
        return [self._pack(sensor, *latest[sensor]) for sensor in sorted(latest)]

    def _by_sensor(self) -> Iterator[tuple[int, int, _Piece]]:
        for (interval_s, leads), pieces in self._pieces.items():
            whole = _Piece(*map(np.concatenate, zip(*pieces, strict=True)))
            for sensor in np.unique(whole.sensors):
                rows = whole.sensors == sensor
                yield interval_s, leads, _Piece(*(array[rows] for array in whole))

    def _pack(self, sensor: int, interval_s: int, leads: int, piece: _Piece) -> dict[str, Any]:
        midnights_s, plotted = self._midnights_s[sensor], _plotted_leads(interval_s, leads)
        start_s = midnights_s[0] + int(piece.origin_s[-1] - midnights_s[0]) % interval_s
        windows, volatility_s = len(volatility.WINDOWS_MIN), volatility.lead_s(interval_s)
        # Each forecast is moved to the interval that it is for.
        shifts = [0] * (2 + windows) + [volatility_s // interval_s] * windows
        shifts += [lead for lead in plotted for _ in range(5)]
        grid = np.full((len(shifts), len(range(start_s, midnights_s[-1], interval_s))), _MISSING)
        for series, shift in enumerate(shifts):
            at = (piece.origin_s - start_s) // interval_s + shift
            inside = (at >= 0) & (at < grid.shape[1])
            grid[series, at[inside]] = piece.values[inside, series].round().clip(0, _MISSING - 1)
        return {
            "id": self._roster.ids[sensor],
            "zone": self._roster.zones[sensor],
            "flow_veh_h": round(piece.values[:, 0].mean()),
            "midnights_s": midnights_s,
            "start_s": start_s,
            "interval_s": interval_s,
            "length": grid.shape[1],
            "leads_s": [lead * interval_s for lead in plotted],
            "windows_min": volatility.WINDOWS_MIN,
            "volatility_lead_s": volatility_s,
            "packed": _compress(grid),
        }


def _compress(grid: NDArray[np.int64]) -> str:
    """Steps between 16-bit values, low bytes and then high bytes: that halves what gzip leaves."""
    steps = np.diff(grid.ravel(), prepend=0).astype("<u2")
    planes = steps.view(np.uint8).reshape(-1, 2).T
    return base64.b64encode(gzip.compress(planes.tobytes(), 6, mtime=0)).decode()


def _choose(
    readings: pl.DataFrame,
    settings: Settings,
    roster: Roster,
    patterns: Sequence[str],
    last_day: date | None,
) -> dict[int, list[int]]:
    """For each chosen sensor, the local midnights that start and end its days."""
    sensors = readings.group_by("sensor_id").agg(
        first_s=pl.col("start_s").min(),
        last_s=pl.col("start_s").max(),
        step_s=pl.col("interval_s").min().clip(settings.interval_s),
        vehicles=pl.col("count").sum(),
    )
    spans = []
    for sensor_id, first_s, last_s, step_s, _ in sensors.sort(
        "vehicles", "sensor_id", descending=[True, False]
    ).iter_rows():
        sensor = roster.number[sensor_id]
        first_s = max(first_s, int(roster.score_from_s[sensor]))
        named = sensor_id in patterns or any(fnmatchcase(sensor_id, p) for p in patterns or "*")
        if named and first_s <= last_s:
            zone = ZoneInfo(roster.zones[sensor])
            first, last = (datetime.fromtimestamp(s, zone).date() for s in (first_s, last_s))
            if first <= (last_day or last) <= last:
                spans.append((sensor, first, last_day or last, 86400 / step_s))
    if not spans:
        raise UserError(
            "No scored reading is left to plot. Check --report-sensors and --report-day."
        )
    days = max(_FEWEST_DAYS, int(MOST_INTERVALS / sum(a_day for *_, a_day in spans)))
    chosen, room = {}, float(MOST_INTERVALS)
    for sensor, first, last, a_day in spans:
        own_days = min(days, (last - first).days + 1)
        room -= own_days * a_day
        if room < 0:
            break
        chosen[sensor] = [
            local_s(datetime.combine(last - timedelta(ago), time()), roster.zones[sensor])
            for ago in range(own_days - 1, -2, -1)
        ]
    return chosen
