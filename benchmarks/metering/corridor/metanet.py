"""A motorway in METANET, stepped by sym-metanet's equations for many days at once.

The constants are those of sym-metanet's ramp metering example, which takes them from Hegyi (2004).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sym_metanet.engines.numpy import DestinationsEngine, LinksEngine, OriginsEngine

Floats = NDArray[np.float64]

STEP_S = 10
STEP_H = STEP_S / 3600
LANES, SEGMENT_KM = 2, 1.0
FREE_KM_H, CRITICAL_VEH_KM, JAM_VEH_KM, EXPONENT = 102.0, 33.5, 180.0, 1.867
TAU_H, ETA, KAPPA, DELTA = 18 / 3600, 60.0, 40.0, 0.0122
CAPACITY_VEH_H, RAMP_CAPACITY_VEH_H = 4000.0, 2000.0


class MetanetNetwork(NamedTuple):
    """A row of segments. Its origins are the motorway's start, and then the on-ramps."""

    segments: int
    on_ramps: tuple[int, ...]  # the segment that each one enters
    off_ramps: dict[int, float]  # the share of a segment's traffic that leaves at its end


class Metanet:
    """Owns the traffic on copies of a network. Arrays are [segment or origin, copy]."""

    def __init__(self, network: MetanetNetwork, density_veh_km: Floats, speed_km_h: Floats) -> None:
        self.density_veh_km, self.speed_km_h = density_veh_km, speed_km_h  # density is by lane
        self._entries = [0, *network.on_ramps]
        self.queue_veh = np.zeros((len(self._entries), density_veh_km.shape[1]))
        self._capacity_veh_h = np.full((len(self._entries), 1), RAMP_CAPACITY_VEH_H)
        self._capacity_veh_h[0] = CAPACITY_VEH_H
        self._staying = np.array([[1 - network.off_ramps.get(s, 0)] for s in range(network[0])])

    @property
    def flow_veh_h(self) -> Floats:
        return LinksEngine.get_flow(self.density_veh_km, self.speed_km_h, LANES)

    @property
    def vehicles(self) -> Floats:
        """On each copy's road and in its queues."""
        return self.density_veh_km.sum(axis=0) * LANES * SEGMENT_KM + self.queue_veh.sum(axis=0)

    def step(self, demand_veh_h: Floats, rate_veh_h: Floats) -> Floats:
        """Ten seconds, with these rates at the on-ramps. Gives the flow out of each origin."""
        rho, v, q = self.density_veh_km, self.speed_km_h, self.flow_veh_h
        allowed_veh_h = np.vstack([np.full(rho.shape[1], np.inf), rate_veh_h])
        entering = OriginsEngine.get_simplifiedramp_flow(
            allowed_veh_h, demand_veh_h, self.queue_veh, self._capacity_veh_h,
            JAM_VEH_KM, rho[self._entries], CRITICAL_VEH_KM, STEP_H,
        )  # fmt: skip
        q_ramp = np.zeros_like(q)
        q_ramp[self._entries[1:]] = entering[1:]
        q_up = np.vstack([entering[:1], (q * self._staying)[:-1]]) + q_ramp
        beyond = DestinationsEngine.get_congestion_free_downstream_density(rho[-1], CRITICAL_VEH_KM)
        v_up, rho_down = np.vstack([v[:1], v[:-1]]), np.vstack([rho[1:], beyond])
        v_eq = LinksEngine.Veq(rho, FREE_KM_H, CRITICAL_VEH_KM, EXPONENT)
        # The engine lets a ramp merge into a link's first segment, so each segment is a link.
        links = (array[None] for array in (v, v_up, rho, rho_down, v_eq))
        speed_km_h = LinksEngine.step_speed(
            *links, LANES, SEGMENT_KM, TAU_H, ETA, KAPPA, STEP_H, q_ramp, DELTA
        )
        self.speed_km_h = np.maximum(speed_km_h[0], 0)
        self.density_veh_km = LinksEngine.step_density(rho, q, q_up, LANES, SEGMENT_KM, STEP_H)
        self.queue_veh = OriginsEngine.step_queue(self.queue_veh, demand_veh_h, entering, STEP_H)
        return entering
