"""From a road's numbers to its events. The backtest's files are rounded here too."""

import math
from collections.abc import Iterator

import numpy as np

from forecasters.jit import Array
from forecasters.roads import speed, travel
from stream_app.events import Speed, TravelTime
from stream_app.pipeline.encode import VALID_INTERVALS, utc
from stream_app.roads.stage import RoadBlock

_STEPS = np.array([1000.0 if s == speed.CONGESTION else 10.0 for s in range(speed.SERIES)])[:, None]


def rounded_speeds(speeds: Array) -> Array:
    """To 0.1, and probabilities to 0.001. The last two axes are the series and the lead."""
    rounded: Array = np.rint(speeds * _STEPS) / _STEPS
    return rounded


def rounded_times(seconds: Array) -> Array:
    return seconds.round(1)


def speed_events(block: RoadBlock) -> Iterator[Speed]:
    steps, interval_s = block.steps, block.interval_s
    for i in np.flatnonzero(steps.road["answered"] & ~block.learn_only).tolist():
        origin_s, warming_up = int(block.origin_s[i]), bool(steps.road["warming_up"][i])
        origin, valid_until = utc(origin_s), utc(origin_s + VALID_INTERVALS * interval_s)
        sites, speeds = steps.sites[i], rounded_speeds(steps.speeds[i])
        figures = np.array([sites["km_h"], sites["free_flow_km_h"], sites["next_flow_veh_h"]])
        for place, series, observed, no_usual, (km_h, free_flow_km_h, next_flow_veh_h) in zip(
            block.plan.places,
            speeds.tolist(),
            sites["observed"].tolist(),
            np.isnan(speeds[:, speed.USUAL_SPEED].sum(axis=1)).tolist(),
            figures.round(1).T.tolist(),
            strict=True,
        ):
            yield Speed(
                sensor_id=place.sensor_id,
                road=block.plan.road,
                position_km=place.position_km,
                distance_km=place.distance_km and round(place.distance_km, 3),
                origin=origin,
                interval_s=interval_s,
                valid_until=valid_until,
                warming_up=warming_up,
                observed_km_h=km_h if observed else None,
                filled_km_h=None if observed else km_h,
                free_flow_km_h=free_flow_km_h,
                speed_km_h=series[speed.SPEED],
                lower_80=series[speed.LOWER],
                upper_80=series[speed.UPPER],
                congestion_probability=series[speed.CONGESTION],
                usual_km_h=[] if no_usual else series[speed.USUAL_SPEED],
                usual_veh_h=[] if no_usual else series[speed.USUAL_FLOW],
                next_flow_veh_h=None if math.isnan(next_flow_veh_h) else next_flow_veh_h,
            )


def travel_time_events(block: RoadBlock) -> Iterator[TravelTime]:
    """A road that has never had a speed has no free-flow time, and so no events."""
    plan, steps = block.plan, block.steps
    if not plan.length_km:
        return
    for i in np.flatnonzero(np.isfinite(steps.road["free_flow_s"]) & ~block.learn_only).tolist():
        origin_s, said = int(block.origin_s[i]), steps.road[i]
        timed = bool(said["timed"])
        trips = rounded_times(steps.trips[i, :, : None if timed else 0]).tolist()
        usual_s = trips[travel.USUAL_TIME]
        yield TravelTime(
            road=plan.road or "",
            origin=utc(origin_s),
            interval_s=block.interval_s,
            valid_until=utc(origin_s + VALID_INTERVALS * block.interval_s),
            warming_up=bool(said["warming_up"]),
            length_km=round(plan.length_km, 3),
            free_flow_s=round(float(said["free_flow_s"]), 1),
            travel_time_s=trips[travel.TIME],
            lower_80=trips[travel.QUICKEST],
            upper_80=trips[travel.SLOWEST],
            usual_s=[] if math.isnan(sum(usual_s)) else usual_s,
            instantaneous_s=round(float(said["instantaneous_s"]), 1) if timed else None,
            sensors=len(plan.places),
            sensors_filled=len(plan.places) - int(steps.sites["working"][i].sum()),
        )
