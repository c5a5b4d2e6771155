"""A simulated road that closes from Friday evening to Monday noon, after three weeks."""

import numpy as np
import pytest

from forecasters.alert_rules import FAULTS
from forecasters.bank import Bank, Spec
from tests.forecasters.roads import (
    DAY_S,
    MONDAY_S,
    UTC,
    assert_identical,
    assert_sane,
    feed,
    findings_of,
    joined,
    mean_flow_veh_h,
    openings,
    run,
    traffic,
)

CLOSES_S, OPENS_S = MONDAY_S + 25 * DAY_S + 18 * 3600, MONDAY_S + 28 * DAY_S + 12 * 3600


def closure(trickle_veh_h, interval_s=300, seed=0):
    """Times, counts, and which of them are of the closed road."""
    start_s, counts = traffic(30, interval_s, seed)
    closed = (start_s >= CLOSES_S) & (start_s < OPENS_S)
    mean = trickle_veh_h * interval_s / 3600
    counts[closed] = np.random.default_rng(seed).poisson(mean, closed.sum())
    return start_s, counts, closed


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("trickle_veh_h", [4, 15, 40])
@pytest.mark.parametrize("interval_s", [60, 300, 900])
def test_a_trickle_is_followed_under_one_alert(interval_s, trickle_veh_h, seed):
    start_s, counts, closed = closure(trickle_veh_h, interval_s, seed)
    steps = run(start_s, counts, interval_s=interval_s, leads=4)
    assert_sane(steps)
    settled = closed & (start_s >= CLOSES_S + 3600)
    assert steps.sensor_ok[settled].all()
    assert steps.bands[settled, 0].max() < 2 * trickle_veh_h + 10
    found, since = findings_of(steps), start_s >= CLOSES_S
    assert found["change"][settled].all()
    assert openings(found["change"][since]) == 1
    assert not found["spike"][closed].any()
    assert not found["change"][start_s >= OPENS_S + 3600].any()
    # Until it has counted a vehicle, the detector cannot be told from a dead one.
    first_vehicle = np.flatnonzero(closed & (counts > 0) & (start_s > CLOSES_S))[0]
    assert not found["fault"][first_vehicle:].any()


@pytest.mark.parametrize("interval_s", [60, 300, 900])
def test_the_profile_is_back_within_15_minutes_of_the_opening(interval_s):
    start_s, counts, _ = closure(15, interval_s)
    steps = run(start_s, counts, interval_s=interval_s, leads=1)
    after = start_s + interval_s >= OPENS_S + 900
    ratio = steps.bands[after, 0, 0] / mean_flow_veh_h(start_s[after] + interval_s)
    assert ratio[0] == pytest.approx(1, abs=0.15)
    assert np.abs(ratio - 1).mean() < 0.07


def test_the_bands_of_a_closed_road_cover_its_trickle_and_allow_for_an_opening():
    start_s, counts, closed = closure(40)
    steps = run(start_s, counts)
    at = np.flatnonzero(closed)[12:-1]
    actual = steps.observed_veh_h[at + 1]
    assert ((steps.bands[at, 1, 0] <= actual) & (actual <= steps.bands[at, 2, 0])).mean() > 0.75
    assert steps.bands[at[0], 4, -1] > 0.8 * mean_flow_veh_h(start_s[at[0] + 12])


def test_a_stray_count_does_not_revive_a_dead_detector():
    start_s, counts, closed = closure(0)
    counts[np.flatnonzero(closed)[100::150]] = 1
    steps = run(start_s, counts)
    assert not steps.sensor_ok[closed][3:].any()
    found = findings_of(steps)[closed]
    assert (openings(found["fault"]), openings(found["change"])) == (1, 0)


def with_loop(counts, start_s, closed, occupancy_pct, speed_km_h):
    bank = Bank(Spec(300, 1, "profile-kalman"))
    measured = (np.where(closed, value, np.nan) for value in (occupancy_pct, speed_km_h))
    return bank.step(np.full(len(counts), bank.add()), start_s, counts, *measured, UTC)


def test_a_standing_queue_on_the_loop_is_a_closure_though_nothing_passes():
    start_s, counts, closed = closure(0)
    occupancy_pct = 85 + 10 * np.sin(np.arange(len(counts)))
    steps = with_loop(counts, start_s, closed, occupancy_pct, 0)
    assert steps.sensor_ok.all()
    assert steps.bands[closed, 0][3:].max() == 0


def test_a_trickle_is_a_fault_while_speed_and_occupancy_show_traffic():
    start_s, counts, closed = closure(15)
    steps = with_loop(counts, start_s, closed, 12, 90)
    assert {FAULTS[fault] for fault in findings_of(steps)["fault"][closed][3:]} == {"zero"}


def test_a_sensor_that_is_restored_during_a_closure_goes_on_exactly():
    start_s, counts, closed = closure(15)
    blob, pieces = None, []
    for part in np.split(np.arange(len(counts)), np.flatnonzero(closed)[[1, 2, 3, 50, -1]]):
        bank = Bank(Spec(300, 12, "profile-kalman"))
        row = bank.load(blob) if blob else bank.add()
        pieces.append(feed(bank, row, start_s[part], counts[part]))
        blob = bank.dump(row)
    assert_identical(joined(pieces), run(start_s, counts))
