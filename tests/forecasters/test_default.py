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
