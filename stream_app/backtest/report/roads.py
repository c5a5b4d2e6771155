"""The report's part on roads: its tables, and the travel times that it plots."""

from datetime import date
from typing import Any, NamedTuple

import numpy as np

from stream_app.backtest.roads import summary
from stream_app.backtest.roads.trial import RoadTrial
from stream_app.backtest.roads.trips import RoadRecord
from stream_app.backtest.roster import utc_times
from stream_app.backtest.summary import Grid

_MOST_ROADS, _MOST_DAYS = 20, 7


class RoadPart(NamedTuple):
    grids: list[Grid]
    key: str
    days: list[dict[str, Any]]  # for each road that is plotted


def road_part(trial: RoadTrial | None, last_day: date | None) -> RoadPart:
    if trial is None:
        return RoadPart([], "", [])
    grids = summary.grids(trial) + [summary.by_road(trial)] * bool(trial.records)
    longest = sorted(trial.records.values(), key=lambda record: -record.plan.length_km)
    plotted = [
        {"name": record.plan.road, "zone": record.plan.timezone, "days": days}
        for record in longest[:_MOST_ROADS]
        if (days := _days(record, last_day or date.max))
    ]
    return RoadPart(grids, summary.KEY, plotted)


def _days(record: RoadRecord, last_day: date) -> list[dict[str, Any]]:
    """By the time of leaving, in minutes. NaN becomes null."""
    series, interval_s = record.series, record.interval_s
    scored = (series.origin_s >= record.score_from_s) & ~np.isnan(series.instantaneous_s)
    dates = utc_times(series.origin_s).dt.convert_time_zone(record.plan.timezone).dt.date()
    days = []
    for day in sorted({day for day in dates.filter(scored) if day <= last_day})[-_MOST_DAYS:]:
        rows = np.flatnonzero((dates == day).to_numpy() & scored)
        x = np.arange(series.origin_s[rows[0]], series.origin_s[rows[-1]] + 1, interval_s)
        # What was said at one origin is for the car that leaves at the next.
        minutes = np.full((5, len(x) + 1), np.nan)
        at = (series.origin_s[rows] - x[0]) // interval_s
        minutes[0, at] = record.driven_s[rows] / 60
        minutes[1, at + 1] = series.instantaneous_s[rows] / 60
        minutes[2:, at + 1] = series.trips[rows, :3, 0].T / 60
        driven, sign, *forecast = minutes[:, :-1].round(2).tolist()
        days.append({"x": x.tolist(), "driven": driven, "sign": sign, "forecast": forecast})
    return days
