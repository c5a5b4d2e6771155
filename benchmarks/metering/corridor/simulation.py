"""Days on a METANET road under one policy, and what they cost the drivers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.metering.corridor.metanet import (
    RAMP_CAPACITY_VEH_H,
    STEP_H,
    STEP_S,
    Floats,
    Metanet,
)
from benchmarks.metering.corridor.scenarios import EXAMPLE, Scenario

MAX_WAIT_S = 240
_EXAMPLE_START = (22, 22, 22.5, 24, 30, 32), (80, 80, 78, 72.5, 66, 62)  # density and speed
_QUIET_START = (8.0,), (98.0,)


class Costs(NamedTuple):
    time_spent_veh_h: Floats  # [day], on the road and in all its queues
    longest_wait_s: Floats  # [ramp, day]
    mean_wait_s: Floats  # [ramp, day]


class Simulation:
    """Owns the days of a scenario as they run. A policy may look at all of it."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.step = scenario, 0
        network, (_, origins, self.days) = scenario.network, scenario.arrivals_veh.shape
        start = _EXAMPLE_START if network == EXAMPLE else _QUIET_START
        cells = np.ones((network.segments, self.days))
        self.road = Metanet(network, *(cells * np.array(row)[:, None] for row in start))
        self.dark = np.full((origins - 1, self.days), RAMP_CAPACITY_VEH_H)  # the rate of no signal
        # By the start of each step: [step, ramp, day].
        self.arrived_veh = np.cumsum([0 * self.dark, *scenario.arrivals_veh[:, 1:]], axis=0)
        self.released_veh = [0 * self.dark]

    def run(self, policy: Callable[["Simulation"], Floats]) -> Floats:
        """Each day's time spent. When the demand ends, the signals go dark and the road empties."""
        spent_veh_h, arrivals_veh = np.zeros(self.days), self.scenario.arrivals_veh
        while (busy := self.step < len(arrivals_veh)) or self.road.vehicles.max() > 0.5:
            demand_veh_h = arrivals_veh[self.step] / STEP_H if busy else 0 * arrivals_veh[0]
            entering_veh_h = self.road.step(demand_veh_h, policy(self) if busy else self.dark)
            self.released_veh.append(self.released_veh[-1] + entering_veh_h[1:] * STEP_H)
            spent_veh_h += self.road.vehicles * STEP_H
            self.step += 1
        return spent_veh_h

    def rate_for_wait_veh_h(self, wait_s: Floats | float) -> Floats:
        """The rate that lets go, in this step, all who have by then waited so long."""
        then = np.broadcast_to(np.maximum(self.step + 1 - wait_s / STEP_S, 0), self.dark.shape)
        before = np.minimum(then.astype(int), self.step)
        ramps, days = np.indices(before.shape, sparse=True)
        low, high = (self.arrived_veh[step, ramps, days] for step in (before, before + 1))
        return (low + (then - before) * (high - low) - self.released_veh[-1]) / STEP_H


def simulate(scenario: Scenario, policy: Callable[[Simulation], Floats]) -> Costs:
    simulation = Simulation(scenario)
    spent_veh_h = simulation.run(policy)
    arrived_veh, released_veh = simulation.arrived_veh, np.array(simulation.released_veh)
    longest_s, mean_s = np.zeros((2, *simulation.dark.shape))
    for ramp, day in np.ndindex(longest_s.shape):
        waits_s = first_in_first_out_s(arrived_veh[:, ramp, day], released_veh[:, ramp, day])
        longest_s[ramp, day], mean_s[ramp, day] = waits_s.max(), waits_s.mean()
    return Costs(spent_veh_h, longest_s, mean_s)


def first_in_first_out_s(arrived_veh: Floats, released_veh: Floats) -> Floats:
    """Each vehicle's wait, from the two cumulative counts at each step."""
    middles = np.arange(0.5, arrived_veh[-1])
    came, left = (np.interp(middles, n, np.arange(len(n))) for n in (arrived_veh, released_veh))
    return np.maximum(left - came, 0) * STEP_S
