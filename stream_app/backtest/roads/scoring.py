"""Hold the forecasts of speed and congestion against what was then observed."""

from typing import NamedTuple

import numpy as np

from forecasters.jit import Array
from forecasters.roads import speed
from forecasters.roads.state import CONGESTED_BELOW
from stream_app.backtest.scoring import scored_leads
from stream_app.roads.encode import rounded_speeds
from stream_app.roads.stage import RoadBlock

# Sums over the points at which both the origin's and the target's speed were observed.
# `last_` marks persistence, and `jam_` the points whose origin was congested.
SPEED_SUMS = (
    "points", "error", "last_error", "inside", "jam_points", "jam_inside", "brier", "last_brier",
)  # fmt: skip


class _Issued(NamedTuple):
    origin_s: Array
    km_h: Array  # [interval, sensor]; NaN unless observed
    congested_below_km_h: Array
    veh_h: Array
    next_flows_veh_h: Array  # [interval, sensor, without and with the neighbours]
    speeds: Array  # [interval, lead, series, sensor]


class SpeedScorer:
    """Owns the sums of errors at one interval, and each model's forecasts that are still ahead."""

    def __init__(self, interval_s: int, leads: int) -> None:
        self.interval_s, self.leads = interval_s, np.array(scored_leads(leads))
        self.sums = {name: np.zeros(len(self.leads)) for name in SPEED_SUMS}
        self.next_flow_errors = np.zeros(2)  # without and with the neighbours
        self.next_flow_points = 0
        self._ahead: dict[str, _Issued] = {}

    def add(self, block: RoadBlock) -> None:
        sites, seen, name = block.steps.sites, block.observations, block.plan.places[0].sensor_id
        speeds = rounded_speeds(block.steps.speeds[..., self.leads - 1])
        new = _Issued(
            block.origin_s,
            np.where(sites["observed"], sites["km_h"], np.nan),
            CONGESTED_BELOW * sites["free_flow_km_h"],
            seen["veh_h"],
            np.stack([seen["forecast_veh_h"], sites["next_flow_veh_h"]], axis=-1),
            speeds[:, :, : speed.USUAL_SPEED].transpose(0, 3, 2, 1),
        )
        old = self._ahead.get(name)
        issued = _Issued(*map(np.concatenate, zip(old, new, strict=True))) if old else new
        self._ahead[name] = _Issued(*(part[-self.leads[-1] :].copy() for part in issued))

        wanted_s = new.origin_s[:, None] - self.leads * self.interval_s
        origins = np.searchsorted(issued.origin_s, wanted_s)  # [target, lead]
        found = issued.origin_s[origins] == wanted_s
        self._add_speeds(issued, origins, found, new)
        if block.plan.length_km:
            errors = abs(issued.next_flows_veh_h[origins[:, 0]] - new.veh_h[..., None])
            errors = errors[found[:, :1] & ~np.isnan(errors).any(axis=-1)]
            self.next_flow_errors += errors.sum(axis=0)
            self.next_flow_points += len(errors)

    def _add_speeds(self, issued: _Issued, origins: Array, found: Array, new: _Issued) -> None:
        actual, last = new.km_h[:, None], issued.km_h[origins]  # [target, lead, sensor]
        made = issued.speeds[origins, np.arange(len(self.leads))]
        km_h, lower, upper, chance = np.moveaxis(made, 2, 0)
        congested = actual < new.congested_below_km_h[:, None]
        jam = last < issued.congested_below_km_h[origins]
        inside = (lower <= actual) & (actual <= upper)
        scored = found[..., None] & ~np.isnan(actual + last)
        parts = (
            scored, abs(km_h - actual), abs(last - actual), inside, jam, jam & inside,
            (chance - congested) ** 2, jam != congested,
        )  # fmt: skip
        for name, part in zip(SPEED_SUMS, parts, strict=True):
            self.sums[name] += part.sum(axis=(0, 2), where=scored)
