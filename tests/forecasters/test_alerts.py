"""Faults, spikes and changes, on a simulated road that has been learnt for three weeks."""

import numpy as np
import pytest

from forecasters.alert_rules import FAULTS, AlertRules, AlertSettings
from tests.forecasters.roads import DAY_S, MONDAY_S, findings_of, mean_flow_veh_h, run, traffic

NOON_S = MONDAY_S + 22 * DAY_S + 12 * 3600  # a Tuesday


def altered(change, minutes, interval_s=300, days=24, from_s=NOON_S, **settings):
    """Minutes since the change began, at each interval's end; the steps; the findings."""
    start_s, counts = traffic(days, interval_s)
    during = (start_s >= from_s) & (start_s < from_s + 60 * minutes)
    counts[during] = change(counts[during])
    steps = run(start_s, counts, interval_s=interval_s, leads=1)
    return (start_s + interval_s - from_s) / 60, steps, findings_of(steps, **settings)


@pytest.mark.parametrize("scale", [0.01, 0.1, 1, 3])
@pytest.mark.parametrize("interval_s", [60, 300, 900, 3600])
def test_an_ordinary_road_raises_next_to_nothing(interval_s, scale):
    found = findings_of(run(*traffic(28, interval_s, scale=scale), interval_s=interval_s, leads=1))
    assert not found["fault"].any()
    assert (np.diff(found["change"].astype(int)) == 1).sum() <= 1
    assert found["spike"][len(found) // 4 :].sum() <= 1


@pytest.mark.parametrize("factor", [0.5, 2])
@pytest.mark.parametrize("interval_s", [60, 300, 900])
def test_an_hour_of_changed_flow_is_one_change_found_in_15_minutes(interval_s, factor):
    minute, _, found = altered(lambda counts: np.round(factor * counts), 60, interval_s)
    held = minute[found["change"]]
    assert 0 < held[0] <= 15
    assert 60 < held[-1] <= 135
    assert (np.diff(held) == interval_s / 60).all()
    assert not found["spike"][found["change"]].any()
    usual_veh_h = mean_flow_veh_h(np.array(NOON_S))
    assert found["expected_veh_h"][found["change"]][0] == pytest.approx(usual_veh_h, rel=0.15)


def test_one_wild_reading_is_a_spike_and_no_change():
    minute, _, found = altered(lambda counts: 3 * counts, 5)
    assert minute[found["spike"] & (minute > -1440)].tolist() == [5]
    assert not found["change"].any()


def test_the_thresholds_are_settings():
    assert not altered(lambda c: 3 * c, 5, spike_ape_pct=80)[2]["spike"][-600:].any()
    assert not altered(lambda c: c // 2, 60, change_drop_slack_pct=60)[2]["change"].any()


@pytest.mark.parametrize(
    ("reason", "count", "within_min"),
    [("stuck", 200, 45), ("zero", 0, 15), ("implausible", 5e3, 5)],
)
def test_a_fault_is_named_and_bridged_and_leaves_no_trace(reason, count, within_min):
    minute, steps, found = altered(lambda _: count, 10 * 1440, days=39)
    faulty = found["fault"] > 0
    assert {FAULTS[fault] for fault in found["fault"][faulty]} == {reason}
    assert 0 < minute[faulty][0] <= within_min
    assert faulty[(minute > within_min) & (minute <= 14400)].all()
    assert minute[faulty][-1] == 14400
    assert (steps.sensor_ok == ~faulty).all()
    assert not (found["change"] | found["spike"])[faulty].any()
    truth = mean_flow_veh_h(NOON_S + 60 * minute)
    for when in (faulty, minute > 14400):
        assert np.abs(steps.bands[when, 0, 0] / truth[when] - 1).mean() < 0.07


@pytest.mark.parametrize("factor", [0.1, 0.5, 0.85, 2])
def test_a_permanent_change_is_learnt_and_its_alerts_end(factor):
    start_s = traffic(50)[0]
    scale = np.where(start_s < NOON_S, 1, factor)
    steps = run(*traffic(50, scale=scale))
    found, day = findings_of(steps), (start_s - NOON_S) / DAY_S
    alerting = found["change"] | (found["fault"] > 0)
    assert alerting[(day > 0) & (day < 0.1)].any() == (factor != 0.85)
    assert not alerting[day > 18].any()
    truth, late = scale * mean_flow_veh_h(start_s), day[12:] > 18
    error = np.abs(steps.bands[:-12, 0, 11] - truth[12:])[late]
    assert error.mean() <= 0.05 * truth[12:][late].mean() + 5


def test_restored_rules_go_on_exactly_where_they_stopped():
    _, steps, whole = altered(lambda counts: counts // 2, 60)
    blob, pieces = None, []
    for scores in np.split(steps.scores, np.flatnonzero(whole["change"]) - 1):
        rules = AlertRules(AlertSettings())
        row = rules.load(blob) if blob else rules.add()
        pieces.append(rules.step(np.full(len(scores), row), scores))
        blob = rules.dump(row)
    assert len(pieces) > 12
    np.testing.assert_array_equal(np.concatenate(pieces), whole)


def with_dips(dips, days=36):
    """Findings by day and hour, where each (day, hour, minutes) of `dips` has 60% of its flow."""
    start_s = traffic(days)[0]
    scale = np.ones(len(start_s))
    for day, hour, minutes in dips:
        scale[day * 288 + hour * 12 :][: minutes // 5] = 0.6
    return findings_of(run(*traffic(days, scale=scale), leads=1))["change"].reshape(days, 24, 12)


def test_dips_that_come_to_nothing_raise_the_threshold_at_their_hour_alone():
    days = range(14, 34, 2)
    change = with_dips([(day, 13, 10) for day in days] + [(35, 17, 10)])
    assert change[days[0], 13].any()
    assert change[days[2:], 13].any(axis=1).sum() <= 3
    assert change[35, 17].any()


def test_changes_that_last_leave_the_threshold_alone():
    days = range(14, 36, 3)
    assert with_dips([(day, 13, 60) for day in days])[days, 13, 2].all()


def test_a_raised_threshold_comes_down_again():
    dips = [(day, 13, 10) for day in (14, 16, 63)]
    change = with_dips(dips, days=64)
    assert change[[14, 16, 63], 13].any(axis=1).tolist() == [True, False, True]
