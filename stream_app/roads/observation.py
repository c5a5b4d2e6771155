"""What the forecasting stage tells the road stage about each interval of each sensor."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import repeat
from math import isnan, nan

import numpy as np
from msgspec import Struct

from stream_app.pipeline.intervals import Timeline, snap
from stream_app.pipeline.reading import Reading
from stream_app.pipeline.sensors import Block
from stream_app.roads.plan import RoadPlans
from stream_app.settings import Settings


class Observation(Struct, array_like=True, gc=False):
    """Topics and journals carry these: add fields at the end only. NaN stands for unknown."""

    sensor_id: str
    start_s: int
    interval_s: int
    learn_only: bool
    unconfirmed: bool  # its time or interval may prove wrong
    veh_h: float
    km_h: float
    occupancy_pct: float
    forecast_veh_h: float  # the sensor's own forecast of its next flow
    doubted_veh_h: float = nan  # what a faulty sensor counted, which may show a closure


def split_countless(
    readings: list[Reading], settings: Settings
) -> tuple[list[Reading], list[Reading]]:
    """Readings with a speed and no count pass the forecasting stage by. They come second."""
    if not settings.with_speeds:
        return readings, []
    countless = [one for one in readings if isnan(one.count) and not one.lane]
    if not countless:
        return readings, []
    return [one for one in readings if one.lane or not isnan(one.count)], countless


def by_road(
    blocks: Iterable[Block], plans: RoadPlans, countless: Iterable[Reading] = ()
) -> dict[str, list[Observation]]:
    """The observations for each model, by its key. A faulty sensor's figures are withheld."""
    found = defaultdict(list)
    for block in blocks:
        steps = block.steps
        figures = steps.observed_veh_h, block.speed_km_h, block.occupancy_pct, steps.bands[:, 0, 0]
        for observation in map(
            Observation,
            block.sensor_ids,
            block.origin_s.tolist(),
            repeat(block.spec.interval_s),
            block.learn_only.tolist(),
            block.unconfirmed.tolist(),
            *np.where(steps.sensor_ok, figures, np.nan).tolist(),
            np.where(steps.sensor_ok, np.nan, steps.observed_veh_h).tolist(),
        ):
            if key := plans.key_of(observation.sensor_id):
                found[key].append(observation)
    for one in countless:
        if key := plans.key_of(one.sensor_id):
            grid = Timeline.starting_with(one, one.interval_s, plans.zone_of(one.sensor_id))
            when = snap(one.start_s, one.interval_s, grid.phase_s), one.interval_s
            figures_alone = nan, one.speed_km_h, one.occupancy_pct, nan
            found[key].append(
                Observation(one.sensor_id, *when, one.learn_only, False, *figures_alone)
            )
    return dict(found)


class RoadNews(Struct, array_like=True):
    """One step's news for the roads of one partition, by their keys. Add fields at the end."""

    observations: dict[str, list[Observation]] = {}
    coming: dict[str, list[str]] = {}  # sensors whose readings wait for earlier ones
    forgotten: dict[str, list[str]] = {}
