import numpy as np
import pytest

from tests.forecasters.roads import run, traffic


def trailing_mean(values, n):
    windows = (values[max(i + 1 - n, 0) : i + 1] for i in range(len(values)))
    return np.array([np.nanmean(w) if np.isfinite(w).any() else np.nan for w in windows])


@pytest.mark.parametrize("interval_s", [60, 300, 600])
def test_it_is_the_root_mean_square_about_the_trailing_mean_of_what_was_seen(interval_s):
    start_s, counts = traffic(1.5, interval_s)
    seen = np.random.default_rng(1).random(len(counts)) > 0.1
    seen[60:200] = False
    steps = run(start_s[seen], counts[seen], "persistence", interval_s)
    flow = np.where(seen, counts * 3600 / interval_s, np.nan)
    for index, minutes in enumerate((100, 250, 500)):
        n = 60 * minutes // interval_s
        trend = trailing_mean(flow, n)
        volatility = np.sqrt(trailing_mean((flow - trend) ** 2, n))
        assert steps.volatility_veh_h[:, index] == pytest.approx(volatility[seen], 1e-4, 0.01)
        if minutes == 100:
            assert steps.trend_veh_h == pytest.approx(trend[seen])


def test_its_forecast_is_the_present_value_plus_the_damped_slope_times_15_minutes():
    steps = run(*traffic(1), "persistence")
    for end in range(20, 288, 7):
        recent = steps.volatility_veh_h[end - 6 : end]
        expected = recent[-1] + 0.6 * 3 * np.polyfit(np.arange(6), recent, 1)[0]
        assert steps.volatility_forecast_veh_h[end - 1] == pytest.approx(expected.clip(0), 1e-4)


def test_its_forecast_beats_holding_the_present_value():
    steps = run(*traffic(7), "persistence")
    now, later = steps.volatility_veh_h[:-3], steps.volatility_veh_h[3:]
    errors = np.abs(steps.volatility_forecast_veh_h[:-3] - later)
    assert (errors.mean(axis=0) < np.abs(now - later).mean(axis=0)).all()
