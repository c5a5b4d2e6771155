"""What the default model is for, on simulated roads whose true mean is known."""

import numpy as np
import pytest

from tests.forecasters.roads import DAY_S, MONDAY_S, errors_veh_h, mean_flow_veh_h, run, traffic

TUESDAY = 22 * 288  # the first reading of the fourth one


@pytest.mark.parametrize("interval_s", [60, 300, 900])
def test_it_comes_close_to_the_error_of_knowing_the_true_mean(interval_s):
    start_s, counts = traffic(28, interval_s)
    leads, week = 3600 // interval_s, 7 * DAY_S // interval_s
    steps = run(start_s, counts, interval_s=interval_s, leads=leads)
    least = np.abs(mean_flow_veh_h(start_s) - steps.observed_veh_h)[-week:].mean()
    for lead in (1, leads):
        assert np.abs(errors_veh_h(steps, lead))[-week:].mean() < 1.12 * least


@pytest.mark.parametrize("factor", [0.55, 1.6])
def test_it_follows_a_step_unlike_any_that_it_has_seen(factor):
    start_s, counts = traffic(23, scale=2)
    noon = TUESDAY + 144
    counts[noon:] = np.round(factor * counts[noon:])
    in_15_min = run(start_s, counts).bands[noon + 3 : noon + 9, 0, 2]
    usual = 2 * mean_flow_veh_h(start_s[noon + 6 : noon + 12])
    assert (in_15_min / usual - 1) / (factor - 1) == pytest.approx(1, abs=0.35)


def test_it_sees_a_holiday_that_is_on_no_list():
    start_s, counts = traffic(23)
    counts[TUESDAY:] = traffic(1, first_s=MONDAY_S - DAY_S, seed=1)[1]
    default, average = (
        np.abs(errors_veh_h(run(start_s, counts, model), 12))[TUESDAY:].mean()
        for model in ("profile-kalman", "const-heuristic")
    )
    assert default < 0.5 * average


def test_it_learns_what_sets_one_weekday_apart():
    start_s = traffic(35)[0]
    since_friday_s = (start_s - MONDAY_S) % (7 * DAY_S) - 4 * DAY_S
    evening = (since_friday_s >= 19 * 3600) & (since_friday_s < 23 * 3600)
    scale = np.where(evening, 1.5, 1)
    steps = run(*traffic(35, scale=scale), leads=48)
    late = np.flatnonzero(evening)[-40:-8]
    assert steps.bands[late - 48, 0, 47].mean() > 1.3 * mean_flow_veh_h(start_s[late]).mean()


def test_it_says_that_it_is_warming_up_for_its_first_day_only():
    assert np.flatnonzero(run(*traffic(9)).warming_up).tolist() == list(range(288))


def test_its_band_has_no_step_where_an_erratic_hour_ends():
    start_s, counts = traffic(23)
    erratic = start_s % DAY_S // 3600 == 12
    counts[erratic] *= np.random.default_rng(0).uniform(0.5, 1.5, erratic.sum())
    fan = run(start_s, counts).bands[TUESDAY + 150]  # from 12:30
    width = fan[4] - fan[3]
    assert width[0] > 1.5 * width[-1]
    assert (width[1:] > 0.7 * width[:-1]).all()


def crashes(factor, interval_s=300):
    """Runs in which an hour has `factor` times its flow, each with the true flow and that hour."""
    for seed in range(6):
        start_s = traffic(23, interval_s)[0]
        begins_s = MONDAY_S + 22 * DAY_S + (9 + seed) * 3600
        during = (start_s >= begins_s) & (start_s < begins_s + 3600)
        scale = np.where(during, 2 * factor, 2)
        steps = run(*traffic(23, interval_s, seed, scale=scale), interval_s=interval_s, leads=3)
        yield steps, scale * mean_flow_veh_h(start_s), np.flatnonzero(during)


@pytest.mark.parametrize("factor", [0.3, 0.55, 1.6])
def test_it_follows_a_recovery_from_its_first_reading(factor):
    for steps, truth, during in crashes(factor):
        after = during[-1] + 1
        assert steps.bands[after, 0] == pytest.approx(truth[after + 1 : after + 4], rel=0.15)


@pytest.mark.parametrize("factor", [0.5, 1.6])
def test_its_bands_widen_at_a_step_and_narrow_again(factor):
    inside = []
    for steps, _, during in crashes(factor):
        second = during[1]
        _, lower, upper = steps.bands[second, :3]
        actual = steps.observed_veh_h[second + 1 : second + 4]
        inside += list((lower <= actual) & (actual <= upper))
        width = np.sqrt(steps.bands[:, 2, 0]) - np.sqrt(steps.bands[:, 1, 0])
        assert width[second] > 2 * width[second - 2]
        assert width[during[-1] + 36] < 1.5 * width[second - 2]
    assert np.mean(inside) >= 0.72


def ratio_to_persistence(start_s, counts):
    """For each of three days, an hour ahead."""
    steps = run(start_s, counts)
    errors = errors_veh_h(steps, 12), steps.observed_veh_h[:-12] - steps.observed_veh_h[12:]
    ours, held = (np.add.reduceat(np.abs(error), [0, 288, 576]) for error in errors)
    return ours / held


@pytest.mark.parametrize("first_day", range(7))
def test_a_new_sensor_beats_persistence_whichever_day_it_starts(first_day):
    ratio = ratio_to_persistence(*traffic(3, first_s=MONDAY_S + first_day * DAY_S))
    assert ratio[0] < 1
    assert ratio[1:].mean() < 0.85


def test_the_general_shape_is_set_aside_in_the_wrong_time_zone():
    start_s, counts = traffic(3)
    assert (ratio_to_persistence(start_s + 11 * 3600, counts) < [1.25, 0.85, 0.85]).all()


def test_the_first_forecast_holds_the_first_reading():
    assert run(np.array([MONDAY_S]), np.array([100.0])).bands[0, 0] == pytest.approx(1200)
