"""The road level's outcome in words and tables, for the terminal and the report alike."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from math import nan

import numpy as np

from forecasters.jit import Array
from forecasters.roads.direction import upstream_evidence
from stream_app.backtest.roads.scoring import SpeedScorer
from stream_app.backtest.roads.trial import RoadTrial
from stream_app.backtest.roads.trips import RoadRecord
from stream_app.backtest.summary import Grid, cell, span
from stream_app.formats.read_report import counted, listed, quoted

_SURELY_REVERSED = -3.0  # standard errors
_FAR, _FEWEST_SPEEDS = 1.35, 100  # a mile is 1.61 km
_TRIP_COLUMNS = ["Mean\ntime", "MAE", "In 80%\nband", "Sign's\nMAE", "Skill"]
KEY = (
    "The Brier score is the mean squared error of the chance of congestion. A sign shows the "
    "travel time at the speeds of the moment. The true time is that of a car driven through the "
    "speeds that were then observed."
)


def grids(trial: RoadTrial) -> list[Grid]:
    made = [_speeds(trial.speeds[interval_s]) for interval_s in sorted(trial.speeds)]
    by_departure: defaultdict[int, Counter[str]] = defaultdict(Counter)
    for record in trial.records.values():
        sums = record.sums()
        for i, lead in enumerate(record.leads.tolist()):
            by_departure[(lead - 1) * record.interval_s].update(_at(sums, i))
    rows = [
        [f"in {span(after_s)}" if after_s else "now", *_trip_cells(sums)]
        for after_s, sums in sorted(by_departure.items())
        if sums["points"]
    ]
    title = "Travel time: error by departure, in seconds"
    return made + [Grid(title, ["Leaving", *_TRIP_COLUMNS], rows)] * bool(rows)


def by_road(trial: RoadTrial) -> Grid:
    queues = Counter(queue.road for queue in trial.queues.values())
    rows = [
        [
            road,
            cell(record.plan.length_km),
            *_trip_cells(_at(record.sums(), 0)),
            f"{queues[road]:,}",
        ]
        for (road, _), record in sorted(trial.records.items())
    ]
    title = "Roads: travel time for leaving now, in seconds"
    return Grid(title, ["Road", "Length,\nkm", *_TRIP_COLUMNS, "Queues"], rows)


def _at(sums: Mapping[str, Array], leads: int | slice) -> dict[str, float]:
    return {name: float(by_lead[leads].sum()) for name, by_lead in sums.items()}


def _ratio(sums: Mapping[str, float], name: str, per: str = "points") -> float:
    return sums[name] / sums[per] if sums[per] else nan


def _trip_cells(sums: Mapping[str, float]) -> list[str]:
    return [
        cell(_ratio(sums, "time"), decimals=0),
        cell(_ratio(sums, "error")),
        cell(100 * _ratio(sums, "inside"), "%"),
        cell(_ratio(sums, "sign_error")),
        cell(100 * (1 - _ratio(sums, "error", "sign_error")), "%"),
    ]


def _speeds(scorer: SpeedScorer) -> Grid:
    leads: dict[str, int | slice] = {
        span(lead * scorer.interval_s): i for i, lead in enumerate(scorer.leads.tolist())
    }
    rows = [
        [
            name,
            cell(_ratio(sums, "error"), decimals=2),
            cell(100 * _ratio(sums, "inside"), "%"),
            cell(100 * _ratio(sums, "jam_inside", "jam_points"), "%"),
            cell(_ratio(sums, "last_error"), decimals=2),
            cell(100 * (1 - _ratio(sums, "error", "last_error")), "%"),
            cell(_ratio(sums, "brier"), decimals=4),
            cell(_ratio(sums, "last_brier"), decimals=4),
        ]
        for name, chosen in (leads | {"all": slice(None)}).items()
        for sums in [_at(scorer.sums, chosen)]
    ]
    columns = [
        "Lead", "MAE", "In 80%\nband", "In band,\nfrom a jam", "Persist.\nMAE", "Skill",
        "Congestion\nBrier", "Persist.\nBrier",
    ]  # fmt: skip
    return Grid(
        f"Speed, {span(scorer.interval_s)} intervals: error by lead, in km/h", columns, rows
    )


def remarks(trial: RoadTrial, sensor_ids: Iterable[str]) -> list[str]:
    """What a reader must know to judge the figures. `sensor_ids` are those in the file."""
    lines, known = [], set(sensor_ids)
    placed = [place.sensor_id for plan in trial.plans.main_lines.values() for place in plan.places]
    if absent := [sensor_id for sensor_id in placed if sensor_id not in known]:
        lines.append(
            f"Warning: no reading is from {len(absent):,} of the {counted(len(placed), 'sensors')} "
            f"on the roads: {listed(absent)}. Check their ids."
        )
    if others := trial.other_intervals():
        lines.append(
            f"Warning: {listed(others)} cannot be used, and are filled in: a road runs at the "
            "interval of most of its sensors. Set --interval to the longest."
        )
    if late := trial.left_out["late"]:
        lines.append(f"{counted(late, 'readings')} came too late for their road.")
    for (road, interval_s), record in sorted(trial.records.items()):
        series = record.series
        if upstream_evidence(series.origin_s, series.share, interval_s) < _SURELY_REVERSED:
            lines.append(
                f"Warning: the positions on {quoted(road)} seem to run against the traffic, since "
                "its queues grow forwards. Check its direction in the roads file."
            )
        if odd := _far_from_free_flow(record):
            lines.append(
                f"Warning: the quick speeds of {listed(odd)} are far from the free flow in the "
                "roads file, so their congestion may be misjudged. Check both, and their units."
            )
        if untimed := int(np.isnan(series.instantaneous_s).sum()):
            lines.append(
                f"{quoted(road)} has no travel time in {untimed:,} of "
                f"{counted(len(series.origin_s), 'intervals')}: too few sensors gave a speed, "
                "or it seemed closed."
            )
    if not trial.speeds:
        lines.append("Warning: no speed was forecast. That needs readings with a speed.")
    for scorer in trial.speeds.values():
        if scorer.next_flow_points:
            alone, helped = scorer.next_flow_errors / scorer.next_flow_points
            lines.append(
                f"The flow {span(scorer.interval_s)} ahead on the roads has an MAE of "
                f"{cell(helped)} veh/h with the neighbours' help, and {cell(alone)} without."
            )
    if trial.records:
        unusual = sum(queue.unusual for queue in trial.queues.values())
        lines.append(
            f"{counted(len(trial.queues), 'queues')} in the whole file: {unusual:,} unusual."
        )
    return lines


def _far_from_free_flow(record: RoadRecord) -> list[str]:
    return [
        place.sensor_id
        for place, shares in zip(record.plan.places, record.series.share.T, strict=True)
        if place.free_flow_km_h and len(seen := shares[~np.isnan(shares)]) >= _FEWEST_SPEEDS
        if not 1 / _FAR < np.quantile(seen, 0.85) < _FAR
    ]
