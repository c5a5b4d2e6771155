"""Abouaïssa, Fliess and Join 2016: closed forms and hand-worked cases of (8), (9) and (10)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.papers.drive import drive, traffic


def causal_mean(counts, points):
    return np.convolve(counts, np.ones(points) / points)[: len(counts)]


@pytest.mark.parametrize("minutes", [1, 5, 10])
def test_algebraic_continues_the_100_minute_mean_of_a_ramp(minutes):
    time_min = np.arange(0, 300, minutes)
    run = drive("algebraic", 50 + 2.0 * time_min, leads=3, interval_s=60 * minutes)
    mean_at_min = time_min[-1] - (100 - minutes) / 2
    assert_allclose(run.forecasts[-1], 50 + 2 * (mean_at_min + minutes * np.arange(1, 4)))


@pytest.mark.parametrize("minutes", [1, 5, 10])
def test_with_its_lag_made_up_algebraic_continues_the_centred_mean_of_a_ramp(minutes):
    time_min = np.arange(0, 300, minutes)
    run = drive("algebraic", 50 + 2.0 * time_min, 3, 60 * minutes, make_up_lag=True)
    centre_min = time_min[-1] + minutes * (np.arange(1, 4) + 0.5)  # (7) has an even window
    assert_allclose(run.forecasts[-1], 50 + 2 * centre_min)


@pytest.mark.parametrize("name", ["algebraic", "scaled-persistence", "mixed"])
def test_making_up_the_lag_looks_50_minutes_further_ahead(name):
    counts = traffic(days=3)
    made_up = drive(name, counts, leads=2, make_up_lag=True).forecasts
    assert_allclose(made_up, drive(name, counts, leads=7).forecasts[:, 5:])


def test_the_algebraic_slope_is_the_papers_integral():
    """§2.2 gives a₁ = 6/T³ ∫ (2τ − T) E(τ) dτ, over the last T."""
    counts = 300 + 100 * np.sin(np.arange(400) / 60)
    mean = causal_mean(counts, 100)[-61:]
    tau = np.arange(61.0)
    slope = 6 / 60**3 * np.trapezoid((2 * tau - 60) * mean, tau)
    forecast = drive("algebraic", counts, leads=15, interval_s=60, slope_min=60).forecasts[-1, -1]
    assert (forecast - mean[-1]) / 15 == pytest.approx(slope, rel=0.01)


def test_scaled_persistence_is_equation_9():
    counts = traffic(days=3)
    mean, t = causal_mean(counts, 10), np.arange(160, len(counts))[:, None]
    expected = mean[t] * mean[t - 144 + np.arange(1, 7)] / mean[t - 144]
    assert_allclose(drive("scaled-persistence", counts, leads=6).forecasts[160:], expected, 1e-6)


def two_days(yesterday, today):
    """Hourly counts. Yesterday's pair is the hour of the origin and the next."""
    return [100, *yesterday, *[100] * 21, *today]


@pytest.mark.parametrize(
    ("yesterday", "today", "algebraic", "scaled", "mixed"),
    [
        ((100, 150), (190, 200), 210, 300, 210),
        ((100, 102), (150, 200), 250, 204, 204),
        ((100, 95), (150, 200), 250, 190, 190),
        ((100, 150), (220, 200), 180, 300, 180),
    ],
)
def test_mixed_takes_the_slope_of_smaller_modulus(yesterday, today, algebraic, scaled, mixed):
    def forecast(name):
        run = drive(name, two_days(yesterday, today), interval_s=3600, mean_min=60)
        assert run.ready[-1]
        return run.forecasts[-1, 0]

    names = ("algebraic", "scaled-persistence", "mixed")
    assert_allclose([forecast(name) for name in names], [algebraic, scaled, mixed])


@pytest.mark.parametrize(("yesterday", "ready"), [((0, 50), True), ((np.nan, np.nan), False)])
def test_scaled_persistence_holds_the_mean_where_yesterday_gives_no_ratio(yesterday, ready):
    run = drive("scaled-persistence", two_days(yesterday, (90, 80)), interval_s=3600, mean_min=60)
    assert (run.forecasts[-1, 0], run.ready[-1]) == (80, ready)


def test_scaled_persistence_never_takes_an_older_day_for_yesterday():
    counts = traffic(days=3)
    counts[150:288] = np.nan
    run = drive("scaled-persistence", counts)
    assert not run.ready[300:430].any()
    assert_allclose(run.forecasts[300:430, 0], causal_mean(counts[288:], 10)[12:142])
