"""Leon Ojeda, Kibangou and Canudas de Wit 2013: hand-worked baselines, and filters in filterpy."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.papers.drive import drive, traffic

LEADS, SMALL = 12, 1e-6
MODELS = ["historical-increment", "gml", "const-heuristic", "kf1-i", "kf1-ii", "kf2-i", "kf2-ii"]


@pytest.mark.parametrize("smooth_history", [True, False])
def test_historical_increment_adds_the_usual_changes_to_the_last_reading(smooth_history):
    run = drive(
        "historical-increment", [50], 3, usual=[10, 14, 11, 30], smooth_history=smooth_history
    )
    assert_allclose(run.forecasts[0], [54, 51, 70])


def test_const_heuristic_keeps_57_percent_of_a_departure_and_none_after_37_minutes():
    forecasts = drive("const-heuristic", [137], 45, 60, usual=[100]).forecasts[0]
    assert_allclose(forecasts[[0, 9, 35, 36, 44]], [120.52, 115.39, 100.57, 100, 100])


def test_const_heuristic_fades_in_minutes_whatever_the_interval():
    assert_allclose(drive("const-heuristic", [137], 1, 600, usual=[100]).forecasts[0], [115.39])


def test_gml_is_equation_5_with_the_variances_of_earlier_days():
    rng = np.random.default_rng(1)
    days = 300 + 10 * np.arange(24) + rng.normal(0, 20, (12, 1)) + rng.normal(0, 8, (12, 24))
    increments = np.diff(days)  # column h − 1 leads to hour h
    today = days.mean(axis=0)[:9] + 40
    expected = [today[-1]]
    for hour in range(9, 13):
        level, step = days[:, hour], increments[:, hour - 1]
        expected.append(
            (level.var() * (expected[-1] + step.mean()) + step.var() * level.mean())
            / (level.var() + step.var())
        )
    run = drive("gml", [*days.ravel(), *today], 4, 3600, usual=days.mean(axis=0))
    assert_allclose(run.forecasts[-1], expected[1:], rtol=1e-6)


def test_gml_weighs_level_and_increment_alike_where_neither_has_varied():
    run = drive("gml", [100] * 48 + [180], 3, 3600, usual=[100])
    assert_allclose(run.forecasts[-1], [140, 120, 110])


def road(seed):
    """Readings at 5 minutes, and a history that runs on past them."""
    usual = traffic(days=1, interval_s=300, seed=seed + 1)[80:]
    return traffic(days=1, interval_s=300, seed=seed)[80:100], usual


def heuristic(counts, usual, origin, leads, eta):
    """(6) and (7)."""
    tau = np.arange(1, leads + 1)
    k = eta * np.maximum(1 - 5 * tau / 37, 0)
    return usual[origin + tau] + k * (counts[origin] - usual[origin])


def kf1(counts, usual, eta, noise_floor, remove_bias):
    """§III-B, with N = 4."""
    t0 = len(counts) - 1
    misses = [heuristic(counts, usual, t - 1, 1, eta)[0] - counts[t] for t in range(t0 - 3, t0 + 1)]
    moves, falls = list(np.diff(counts[-5:])), []
    r, drift, q = np.var(misses, ddof=1), np.mean(moves), np.var(moves, ddof=1)
    kf = KalmanFilter(dim_x=1, dim_z=1)
    kf.x, kf.P, kf.H, kf.B = np.array([counts[-1]]), np.eye(1) * SMALL, np.eye(1), np.eye(1)
    for tau, y in enumerate(heuristic(counts, usual, t0, LEADS, eta), 1):
        x, p = kf.x[0], kf.P[0, 0]
        kf.predict(u=np.array([drift]), Q=q)
        kf.update(y - remove_bias * np.mean(misses), R=r)
        moves.append(kf.x[0] - x)
        falls.append(p - kf.P[0, 0])
        if tau > 4:
            drift = np.mean(moves[-4:])
            q = max(np.var(moves[-4:], ddof=1) - np.mean(falls[-4:]), noise_floor * r)
        yield kf.x[0]


@pytest.mark.parametrize(("name", "eta"), [("kf1-i", 0.0), ("kf1-ii", 0.57)])
@settings(max_examples=20, deadline=None, derandomize=True)
@given(seed=st.integers(0, 999), noise_floor=st.sampled_from([0, 1]), remove_bias=st.booleans())
def test_kf1_agrees_with_filterpy(name, eta, seed, noise_floor, remove_bias):
    counts, usual = road(seed)
    run = drive(name, counts, LEADS, 300, usual, noise_floor=noise_floor, remove_bias=remove_bias)
    expected = np.maximum(list(kf1(counts, usual, eta, noise_floor, remove_bias)), 0)
    assert_allclose(run.forecasts[-1], expected, rtol=1e-6)


def process_noise(moves, fall, floor):
    """(16), shrunk as a whole so that it stays a covariance."""
    q = np.cov(np.transpose(moves))
    q *= max(1 - fall / np.trace(q), 0)
    return q + np.diag(np.maximum(floor - np.diag(q), 0))


def kf2(counts, usual, eta, ridge, noise_floor):
    """§III-C, with N = p = 4. The first regression is solved anew for each of its rows."""
    t0, power = len(counts) - 1, np.mean(counts[-9:] ** 2)
    flows = np.concatenate([counts, heuristic(counts, usual, t0, LEADS, eta)])
    psi = {t: flows[t - 4 : t][::-1] for t in range(t0 - 4, t0 + LEADS + 1)}
    rows, targets = np.array([psi[t] for t in range(t0 - 4, t0)]), flows[t0 - 4 : t0]
    pull, equal = ridge * power * np.eye(4), np.full(4, 0.25)
    thetas = [
        np.linalg.solve(rows[:n].T @ rows[:n] + pull, rows[:n].T @ targets[:n] + pull @ equal)
        for n in range(5)
    ]
    r = np.var(targets - np.sum(rows * thetas[1:], axis=1), ddof=1)
    r_floor, q_floor = max(noise_floor * r, SMALL), noise_floor * r / (4 * power)
    kf = KalmanFilter(dim_x=4, dim_z=1)
    kf.x, kf.P = thetas[-1], np.eye(4) * SMALL / power
    kf.Q = process_noise(np.diff(thetas, axis=0), 0, q_floor)
    moves, falls, misses, spreads = [], [], [], []
    for t in range(t0, t0 + LEADS):
        x, p = kf.x.copy(), np.trace(kf.P)
        kf.predict()
        misses.append(flows[t] - psi[t] @ kf.x)
        spreads.append(psi[t] @ kf.P @ psi[t])
        kf.update(flows[t], R=r, H=psi[t][None])
        moves.append(kf.x - x)
        falls.append(p - np.trace(kf.P))
        if t > t0 + 4:
            r = max(np.var(misses[-4:], ddof=1) - np.mean(spreads[-4:]), r_floor)
            kf.Q = process_noise(moves[-4:], np.mean(falls[-4:]), q_floor)
        yield psi[t + 1] @ kf.x


@pytest.mark.parametrize(("name", "eta"), [("kf2-i", 0.0), ("kf2-ii", 0.57)])
@settings(max_examples=20, deadline=None, derandomize=True)
@given(seed=st.integers(0, 999), ridge=st.sampled_from([0.1, 1]), floor=st.sampled_from([0.1, 1]))
def test_kf2_agrees_with_filterpy(name, eta, seed, ridge, floor):
    counts, usual = road(seed)
    run = drive(name, counts, LEADS, 300, usual, ridge=ridge, noise_floor=floor)
    assert_allclose(run.forecasts[-1], list(kf2(counts, usual, eta, ridge, floor)), rtol=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_a_steady_road_is_forecast_exactly_though_every_variance_is_zero(name):
    run = drive(name, [120] * 20, LEADS, 300, usual=[120])
    assert_allclose(run.forecasts, 120)
    assert run.ready[-1]


@pytest.mark.parametrize("name", MODELS)
def test_a_model_without_history_is_warming_up(name):
    run = drive(name, [120] * 20, LEADS, 300)
    assert_allclose(run.forecasts, 120)
    assert not run.ready.any()
