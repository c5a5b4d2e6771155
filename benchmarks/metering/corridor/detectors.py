"""Loops on a METANET road: one in the middle of each segment, and one at each ramp's entrance."""

import numpy as np

from benchmarks.metering.corridor.metanet import LANES, SEGMENT_KM, STEP_H, STEP_S, MetanetNetwork
from benchmarks.metering.corridor.simulation import Simulation
from stream_app.pipeline.reading import Reading
from stream_app.roads.layout import Road, RoadLayout, Site

_VEHICLE_M = 6  # as a loop sees it
_MISCOUNTED = 0.01  # of the vehicles, which are as often missed as counted twice
_OCCUPANCY_ERROR, _SPEED_ERROR_KM_H = 0.04, 2.0  # standard deviations in a minute


def layout(network: MetanetNetwork) -> RoadLayout:
    sites = [Site(f"km{s}", "road", (s + 0.5) * SEGMENT_KM) for s in range(network.segments)]
    sites += [Site(f"ramp{s}", "road", s * SEGMENT_KM, kind="on_ramp") for s in network.on_ramps]
    return RoadLayout([Road("road", tuple(sorted(sites, key=lambda site: site.position_km)))])


class Detectors:
    """Owns the sums of the interval that is under way. The scenario seeds their errors."""

    def __init__(self, simulation: Simulation, interval_s: int, passage: str = "") -> None:
        """`passage` names a loop just past the last ramp's signal."""
        self._simulation, self._interval_s = simulation, interval_s
        network = simulation.scenario.network
        self._main = [f"km{segment}" for segment in range(network.segments)]
        self._ramps = [f"ramp{segment}" for segment in network.on_ramps]
        self._passage = [passage] * bool(passage)
        self._random = np.random.default_rng(simulation.scenario.seed)
        self._sums = np.zeros((2, network.segments, simulation.days))

    def read(self, began_s: list[int]) -> list[list[Reading]]:
        """Call it before each step. When an interval has ended, it gives each day's readings."""
        simulation, steps, found = self._simulation, self._interval_s // STEP_S, []
        if simulation.step and simulation.step % steps == 0:
            since_s = simulation.step * STEP_S - self._interval_s
            found = self._readings([day_s + since_s for day_s in began_s], steps)
            self._sums[:] = 0
        self._sums += simulation.road.flow_veh_h, simulation.road.density_veh_km
        return found

    def _readings(self, starts_s: list[int], steps: int) -> list[list[Reading]]:
        (flow, density), step, normal = self._sums, self._simulation.step, self._random.normal
        arrived_veh, spread = self._simulation.arrived_veh, np.sqrt(60 / self._interval_s)
        counts = np.vstack([flow * STEP_H, arrived_veh[step] - arrived_veh[step - steps]])
        if self._passage:
            released_veh = self._simulation.released_veh
            counts = np.vstack([counts, released_veh[step][-1] - released_veh[step - steps][-1]])
        counts += np.subtract(*self._random.poisson([counts * _MISCOUNTED / 2] * 2))
        occupancy_pct = density / steps * _VEHICLE_M / 10
        occupancy_pct *= normal(1, _OCCUPANCY_ERROR * spread, flow.shape)
        speed_km_h = flow / density / LANES + normal(0, _SPEED_ERROR_KM_H * spread, flow.shape)
        unmeasured = np.full((len(counts) - len(flow), len(starts_s)), np.nan)
        columns = (
            np.vstack([main, unmeasured]) for main in (occupancy_pct.clip(0, 100), speed_km_h)
        )
        days = np.stack([counts.round(), *columns]).clip(0).T.tolist()
        return [
            [
                Reading(name, start_s, self._interval_s, *values)
                for name, values in zip(self._main + self._ramps + self._passage, day, strict=True)
            ]
            for start_s, day in zip(starts_s, days, strict=True)
        ]
