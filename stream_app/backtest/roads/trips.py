"""Hold the forecast travel times against a car that is driven through the observed speeds."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from forecasters.jit import Array
from forecasters.roads import state, travel
from stream_app.roads.encode import rounded_times
from stream_app.roads.stage import RoadBlock

_DEPARTURES_S = 0, 900, 1800, 2700  # after the end of the interval just observed


class RoadSeries(NamedTuple):
    """Element i of each array belongs to interval i. Times are NaN without a travel time."""

    origin_s: Array
    km_h: Array  # [interval, sensor], as observed or filled in
    share: Array  # of free flow; NaN unless observed
    instantaneous_s: Array
    trips: Array  # [interval, series, scored departure]


class RoadRecord:
    """Owns one road's whole past, since a trip's true time is known only when it has ended."""

    def __init__(self, first: RoadBlock, score_from_s: int) -> None:
        self.plan, self.interval_s, self.score_from_s = first.plan, first.interval_s, score_from_s
        leads = {1 + round(after_s / self.interval_s) for after_s in _DEPARTURES_S}
        self.leads = np.array(sorted(n for n in leads if n <= first.steps.trips.shape[-1]))
        self._parts: list[RoadSeries] = []

    def add(self, block: RoadBlock) -> None:
        road, sites = block.steps.road, block.steps.sites
        share = np.full(sites.shape, np.nan, np.float32)
        np.divide(sites["km_h"], sites["free_flow_km_h"], out=share, where=sites["observed"])
        trips = rounded_times(block.steps.trips[..., self.leads - 1])
        trips[~road["timed"]] = np.nan
        sign_s = np.where(road["timed"], road["instantaneous_s"], np.nan)
        km_h = sites["km_h"].astype(np.float32)
        self._parts.append(RoadSeries(block.origin_s, km_h, share, sign_s, trips))

    @cached_property
    def series(self) -> RoadSeries:
        """Only for when all has been added."""
        return RoadSeries(*map(np.concatenate, zip(*self._parts, strict=True)))

    @cached_property
    def driven_s(self) -> Array:
        """For a car that left at each origin; NaN if the speeds gave out before it arrived."""
        series, interval_s = self.series, self.interval_s
        distance_km = np.array([place.distance_km for place in self.plan.places])
        places = state.places(distance_km, np.full(len(distance_km), np.nan))
        took_s = np.full(len(series.origin_s), np.nan)
        timed = np.flatnonzero(~np.isnan(series.instantaneous_s))
        gaps = 1 + np.flatnonzero(np.diff(series.origin_s[timed]) != interval_s)
        for run in np.split(timed, gaps):
            field = np.ascontiguousarray(series.km_h[run].T[:, None])
            for i, row in enumerate(run):
                time_s = travel.drive(field, 0, places, i, interval_s)
                took_s[row] = time_s if time_s <= (len(run) - i) * interval_s else np.nan
        return took_s

    def sums(self) -> dict[str, Array]:
        """Over the scored trips, for each of `leads`."""
        series = self.series
        leaves_s = series.origin_s[:, None] + self.leads * self.interval_s
        rows = np.searchsorted(series.origin_s, leaves_s).clip(max=len(leaves_s) - 1)
        took_s = np.where(series.origin_s[rows] == leaves_s, self.driven_s[rows], np.nan)
        time_s, lower_s, upper_s, _ = np.moveaxis(series.trips, 1, 0)
        scored = ~np.isnan(took_s + time_s) & (series.origin_s >= self.score_from_s)[:, None]
        parts = {
            "points": scored,
            "time": took_s,
            "error": abs(time_s - took_s),
            "sign_error": abs(series.instantaneous_s[:, None] - took_s),
            "inside": (lower_s <= took_s) & (took_s <= upper_s),
        }
        return {name: part.sum(axis=0, where=scored) for name, part in parts.items()}
