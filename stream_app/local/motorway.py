"""A simulated motorway: Daganzo's cell transmission model, for both directions.

Northbound is busiest in the morning, when two on-ramps overload it; southbound in the evening.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

INTERVAL_S = 300
CAPACITY_VEH_H = 6000
NORTH, SOUTH = 0, 1

_STEP_S = 15
_STEP_H = _STEP_S / 3600
_CELLS, _CELL_KM, _LANES = 24, 0.5, 3
_FREE_KM_H, _WAVE_KM_H = 108.0, 20.0
_CRITICAL_VEH_KM = CAPACITY_VEH_H / _FREE_KM_H
_JAM_VEH_KM = _CRITICAL_VEH_KM + CAPACITY_VEH_H / _WAVE_KM_H
_QUEUE_DISCHARGE = 0.92  # a queue lets out less than free flow carries: why ramps are metered
_VEHICLE_KM = 0.007  # as a loop sees it: the vehicle's length and its own
_RAMP_CELLS, _RAMP_CAPACITY_VEH_H, _RAMP_STORAGE_VEH = [16, 8], 1800.0, 80.0
_INCIDENT_CELL, _INCIDENT_CAPACITY_VEH_H = 17, 2000.0  # two lanes of three are closed
_DETECTOR_CELLS = np.arange(1, _CELLS, 2)

# Its names are made up, and its coordinates lie in the North Sea.
ROADS_FILE = Path(__file__).with_name("motorway.roads.csv")
UPSTREAM_OF_RAMP, RAMP_ENTRANCE = "sim-north-km07", "sim-on-ramp"
RAMP_ENTRANCES = RAMP_ENTRANCE, "sim-on-ramp-airfield"
SENSORS = (
    *(f"sim-{way}-km{cell // 2 + 1:02}" for way in ("north", "south") for cell in _DETECTOR_CELLS),
    *RAMP_ENTRANCES,
)

# Demand in veh/h, for northbound, southbound and the ramps.
_NIGHT: Floats = np.array([300.0, 300.0, 50.0, 30.0])
_DAYTIME: Floats = np.array([2370.0, 2700.0, 450.0, 300.0])
_MORNING: Floats = np.array([1700.0, 1300.0, 650.0, 350.0])
_EVENING: Floats = np.array([1050.0, 2300.0, 300.0, 150.0])


class Measured(NamedTuple):
    """Each array is [copy of the road, sensor]."""

    vehicles: Floats
    occupancy_pct: Floats
    speed_km_h: Floats


def usual_demand_veh_h(local: datetime) -> Floats:
    hour = local.hour + local.minute / 60

    def peak(at_h: float, width_h: float) -> float:
        return float(np.exp(-0.5 * ((hour - at_h) / width_h) ** 2))

    def awake(from_h: float) -> float:
        return float(1 / (1 + np.exp((from_h - hour) / 0.6)) / (1 + np.exp((hour - 20.8) / 1.1)))

    if local.weekday() >= 5:
        return _NIGHT + _DAYTIME * awake(9) * (0.8 + 0.35 * peak(13.5, 2.5))
    return _NIGHT + _DAYTIME * awake(5.8) + _MORNING * peak(7.8, 0.9) + _EVENING * peak(17.2, 1.2)


class Motorway:
    """Independent copies of the road, so that weeks of history take as long as one day."""

    def __init__(self, copies: int, random: np.random.Generator) -> None:
        self._random = random
        self._density_veh_km = np.zeros((copies, 2, _CELLS))
        self._waiting_veh = np.zeros((copies, 4))  # at both entrances, and on the ramps
        self._mood = random.normal(0, 0.03, (copies, 4))  # demand's slow drift from the usual

    @property
    def ramp_queue_veh(self) -> Floats:
        return self._waiting_veh[:, 2:]

    def advance(
        self,
        local: Sequence[datetime],
        ramp_rates_veh_h: Mapping[str, float] = {},
        blocked: bool = False,
    ) -> Measured:
        """Run each copy through the interval that starts at its time in `local`.

        The rates are by the ramp's entrance. A ramp without one has a dark signal.
        """
        self._mood = 0.98 * self._mood + self._random.normal(0, 0.006, self._mood.shape)
        demand_veh_h = np.array([usual_demand_veh_h(time) for time in local]) * (1 + self._mood)
        capacity_veh_h = np.full((2, _CELLS), float(CAPACITY_VEH_H))
        if blocked:
            capacity_veh_h[SOUTH, _INCIDENT_CELL] = _INCIDENT_CAPACITY_VEH_H
        rate_veh_h = np.array(
            [ramp_rates_veh_h.get(name, _RAMP_CAPACITY_VEH_H) for name in RAMP_ENTRANCES]
        )

        steps = INTERVAL_S // _STEP_S
        flow_veh_h, density_veh_km = np.zeros((2, *self._density_veh_km.shape))
        arrivals = self._random.poisson(demand_veh_h * _STEP_H, (steps, len(local), 4))
        for arriving in arrivals:
            self._waiting_veh += arriving
            density_veh_km += self._density_veh_km / steps
            flow_veh_h += self._step(capacity_veh_h, rate_veh_h) / steps
        ramp_veh_h = arrivals[..., 2:].mean(axis=0) / _STEP_H
        return self._measure(flow_veh_h, density_veh_km, ramp_veh_h)

    def _step(self, capacity_veh_h: Floats, rate_veh_h: Floats) -> Floats:
        """Move the traffic on, and give the flow out of each cell."""
        k = self._density_veh_km
        queued = k > 1.15 * _CRITICAL_VEH_KM
        sending = np.minimum(_FREE_KM_H * k, capacity_veh_h)
        receiving = np.minimum(_WAVE_KM_H * (_JAM_VEH_KM - k), capacity_veh_h)
        receiving[..., 1:] = np.minimum(
            receiving[..., 1:],
            capacity_veh_h[:, 1:] * np.where(queued, _QUEUE_DISCHARGE, 1)[..., :-1],
        )

        # Ramp traffic takes its room first, and the main line gets the rest.
        merging = np.minimum(self.ramp_queue_veh / _STEP_H, rate_veh_h)
        merging = np.minimum(merging, receiving[:, NORTH, _RAMP_CELLS])
        receiving[:, NORTH, _RAMP_CELLS] -= merging

        entering = np.minimum(self._waiting_veh[:, :2] / _STEP_H, receiving[..., 0])
        leaving = sending
        leaving[..., :-1] = np.minimum(sending[..., :-1], receiving[..., 1:])
        arriving = np.concatenate([entering[..., None], leaving[..., :-1]], axis=-1)
        arriving[:, NORTH, _RAMP_CELLS] += merging

        k += (arriving - leaving) * _STEP_H / _CELL_KM
        self._waiting_veh -= np.column_stack([entering, merging]) * _STEP_H
        # Drivers who find the ramp full go another way.
        np.clip(self.ramp_queue_veh, 0, _RAMP_STORAGE_VEH, out=self.ramp_queue_veh)
        return leaving

    def _measure(self, flow_veh_h: Floats, density_veh_km: Floats, ramp_veh_h: Floats) -> Measured:
        copies = len(ramp_veh_h)
        flow = flow_veh_h[..., _DETECTOR_CELLS].reshape(copies, -1)
        density = density_veh_km[..., _DETECTOR_CELLS].reshape(copies, -1)
        speed = np.divide(flow, density, out=np.full_like(flow, _FREE_KM_H), where=density > 0)
        speed *= 1 - 0.12 * flow / CAPACITY_VEH_H  # drivers slow a little as the road fills
        occupancy = 100 * flow / speed.clip(1) / _LANES * _VEHICLE_KM

        count = np.column_stack([flow, ramp_veh_h]) * INTERVAL_S / 3600
        miscount = self._random.normal(0, 0.4 * np.sqrt(count.clip(0)))
        unmeasured = np.full_like(ramp_veh_h, np.nan)  # a ramp's single loop only counts
        return Measured(
            (count + miscount).round().clip(0),
            np.column_stack([occupancy, unmeasured]).round(1),
            np.column_stack([speed + self._random.normal(0, 1, speed.shape), unmeasured])
            .clip(0)
            .round(),
        )
