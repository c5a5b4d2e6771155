"""Policies that are not roadcast's. They see the true traffic at once, with no detector between."""

from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.metering.corridor.metanet import CRITICAL_VEH_KM, STEP_S, Floats
from benchmarks.metering.corridor.scenarios import Scenario
from benchmarks.metering.corridor.simulation import MAX_WAIT_S, Simulation
from stream_app.meter.ramp import HIGHEST_RATE_VEH_H, LOWEST_RATE_VEH_H

Policy = Callable[[Simulation], Floats]
_KNOT_S, _ROUNDS = 450, 25


def no_metering(simulation: Simulation) -> Floats:
    return simulation.dark


def fixed(rates_veh_h: Sequence[float] | Floats, max_wait_s: float = MAX_WAIT_S) -> Policy:
    """A rate for each ramp, which gives way just enough for nobody to wait longer."""
    rates = np.reshape(rates_veh_h, (len(rates_veh_h), -1))
    return lambda simulation: np.maximum(rates, simulation.rate_for_wait_veh_h(max_wait_s))


def copies(scenario: Scenario, times: int) -> Scenario:
    """The same days over again, so that one run tries many settings."""
    arrivals_veh, days = np.tile(scenario.arrivals_veh, times), scenario.source_days
    return scenario._replace(arrivals_veh=arrivals_veh, source_days=np.tile(days, times))


def planned(waits_s: Floats) -> Policy:
    """Makes drivers wait as planned: [knot, ramp, day], with a straight line between knots."""

    def policy(simulation: Simulation) -> Floats:
        knot, share = divmod(simulation.step * STEP_S / _KNOT_S, 1)
        wait_s = (1 - share) * waits_s[int(knot)] + share * waits_s[int(knot) + 1]
        return simulation.rate_for_wait_veh_h(wait_s).clip(LOWEST_RATE_VEH_H, HIGHEST_RATE_VEH_H)

    return policy


def _congested_knots(scenario: Scenario) -> Floats:
    """1 where, unmetered, the last merge is past its critical density: [knot, 1, day]."""
    merge, densities = scenario.network.on_ramps[-1], []

    def watch(simulation: Simulation) -> Floats:
        densities.append(simulation.road.density_veh_km[merge])
        return simulation.dark

    Simulation(scenario).run(watch)
    at_knots = np.array([*densities, 0 * densities[0]])[:: _KNOT_S // STEP_S]
    return (at_knots[:, None] > CRITICAL_VEH_KM).astype(float)


def best_plan(scenario: Scenario, max_wait_s: float = MAX_WAIT_S) -> Floats:
    """Each day's waits, found with hindsight by resilient gradient descent (Rprop).

    It starts from the longest wait wherever the road would be congested, and finds a local best.
    """
    _, origins, days = scenario.arrivals_veh.shape
    waits_s = max_wait_s * _congested_knots(scenario).repeat(origins - 1, axis=1)
    count = waits_s[..., 0].size
    nudges_s = np.eye(count, count + 1, 1).reshape(*waits_s.shape[:2], -1).repeat(days, -1)
    moves_s, last_slopes = np.full_like(waits_s, max_wait_s / 8), 0 * waits_s
    nudged = copies(scenario, count + 1)
    for _ in range(_ROUNDS):
        spent = Simulation(nudged).run(planned(np.tile(waits_s, count + 1) + nudges_s))
        spent = spent.reshape(-1, days)
        slopes = np.sign(spent[1:] - spent[0]).reshape(waits_s.shape)
        moves_s = np.minimum(moves_s * np.where(slopes == last_slopes, 1.2, 0.6), max_wait_s / 4)
        waits_s, last_slopes = (waits_s - slopes * moves_s).clip(0, max_wait_s), slopes
    return waits_s
