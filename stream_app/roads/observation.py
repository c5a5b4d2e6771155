"""What the forecasting stage tells the road stage about each interval of each sensor."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import repeat

import numpy as np
from msgspec import Struct

from stream_app.pipeline.sensors import Block
from stream_app.roads.plan import RoadPlans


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


def by_road(blocks: Iterable[Block], plans: RoadPlans) -> dict[str, list[Observation]]:
    """The observations for each model, by its key. Nothing that a faulty sensor says is kept."""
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
        ):
            if key := plans.key_of(observation.sensor_id):
                found[key].append(observation)
    return dict(found)


class RoadNews(Struct, array_like=True):
    """One step's news for the roads of one partition, by their keys. Add fields at the end."""

    observations: dict[str, list[Observation]] = {}
    coming: dict[str, list[str]] = {}  # sensors whose readings wait for earlier ones
    forgotten: dict[str, list[str]] = {}
