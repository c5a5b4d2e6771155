"""The METANET trial's plant, arithmetic and wiring."""

import numpy as np
import pytest
import sym_metanet as theirs

from benchmarks.metering.corridor import metanet, scenarios
from benchmarks.metering.corridor.detectors import layout
from benchmarks.metering.corridor.metered import Metered
from benchmarks.metering.corridor.references import no_metering
from benchmarks.metering.corridor.simulation import Simulation, first_in_first_out_s, simulate
from benchmarks.metering.feeds import Forecasts
from benchmarks.metering.intervals import change
from benchmarks.metering.loop import Setup, Taught


def test_the_plant_steps_as_the_librarys_own_network_does():
    ours = Simulation(scenarios.example(1, None)).road
    shape = 2, 1, 180, 33.5, 102, 1.867
    links = theirs.Link(4, *shape), theirs.Link(2, *shape)
    origins = theirs.MeteredOnRamp(4000), theirs.SimplifiedMeteredOnRamp(2000)
    start, merge, end = theirs.Node(), theirs.Node(), theirs.Node()
    network = theirs.Network().add_path(
        (start, links[0], merge, links[1], end), origins[0], theirs.Destination()
    )
    network.add_origin(origins[1], merge)
    for _ in range(100):
        rho, v, w = (a[:, 0] for a in (ours.density_veh_km, ours.speed_km_h, ours.queue_veh))
        state = {
            links[0]: {"rho": rho[:4], "v": v[:4]},
            links[1]: {"rho": rho[4:], "v": v[4:]},
            origins[0]: {"w": w[0], "d": 3500, "r": 1},
            origins[1]: {"w": w[1], "d": 1500, "q": 1200},
        }
        constants = {"T": 10 / 3600, "tau": 18 / 3600, "eta": 60, "kappa": 40, "delta": 0.0122}
        network.step(state, engine=theirs.engines.use("numpy"), **constants)
        ours.step(np.array([[3500.0], [1500.0]]), np.array([[1200.0]]))
        for name, found in (("rho", ours.density_veh_km), ("v", ours.speed_km_h)):
            expected = np.concatenate([link.next_states[name] for link in links])
            assert found[:, 0] == pytest.approx(expected)
    assert ours.density_veh_km.max() > metanet.CRITICAL_VEH_KM


def test_a_wait_is_the_time_between_the_two_cumulative_counts():
    waits_s = first_in_first_out_s(np.array([0, 2, 2, 2, 2.0]), np.array([0, 0, 0, 1, 2.0]))
    assert waits_s == pytest.approx([25 - 2.5, 35 - 7.5])


def test_the_interval_is_students_for_paired_days():
    found = change(np.array([88.0, 90, 92]), np.full(3, 100.0))
    assert found == pytest.approx((-10, 4.303 * 2 / 3**0.5), abs=0.01)


def test_the_meter_shortens_trips_on_the_corridor_and_keeps_the_wait(monkeypatch):
    monkeypatch.delenv("ROADCAST_DATA", raising=False)
    days, road = scenarios.Weekdays().for_scoring(4, seed=0), layout(scenarios.CORRIDOR)
    setup = Setup({"law": "coordinated", "target_occupancy_pct": 22}, measured_min=1)
    metered = simulate(days, Metered(Taught(road, Forecasts(road), {}), setup))
    assert (
        metered.time_spent_veh_h.sum() < 0.97 * simulate(days, no_metering).time_spent_veh_h.sum()
    )
    assert 200 < metered.longest_wait_s.max() <= 264
