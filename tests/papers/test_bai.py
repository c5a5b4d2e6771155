"""Bai et al. 2020: OiKF against filterpy and a search by brute force, and its control."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.papers import plain
from tests.papers.drive import drive, traffic


def haar(flows):
    return plain.approximation(flows, "haar")


@pytest.mark.parametrize(("q", "r_share", "b"), [(1e-6, 1.25, 1e-5), (1e-2, 0.0, 1e-4)])
def test_oikf_without_its_reference_agrees_with_filterpy(q, r_share, b):
    counts = traffic(days=0.9)
    flows = counts * 6  # the paper's B is for veh/h
    low, expected = plain.weights_filter(q), []
    details, steps, detail_steps = None, [], []
    for t, flow in enumerate(flows):
        sigma2 = np.mean(detail_steps) if detail_steps else 0.0
        low.predict(u=details, B=b * np.eye(8), Q=q + sigma2 * b**2)
        if t >= 8:
            steps.append((flow - flows[t - 1]) ** 2)
            r = max(r_share * np.mean(steps) - sigma2, 0.0)
            low.update(flow, R=r, H=haar(flows[t - 8 : t])[None])
        if t >= 7:
            window = flows[t - 7 : t + 1]
            before, details = details, window[::-1] - haar(window)
            if before is not None:
                detail_steps.append(np.mean((details - before) ** 2))
            expected.append(haar(window) @ low.x / 6)
    run = drive("oikf", counts, q=q, r_share=r_share, b=b, q_rate=0, weight=0)
    assert_allclose(run.forecasts[7:, 0], expected, rtol=1e-8)


def test_oikf_gives_a_fifth_to_what_followed_the_closest_day():
    counts = traffic(days=9)
    smooth = np.convolve(counts, [0.5, 0.5])[: len(counts)]
    alone = drive("oikf", counts, weight=0, search_days=4).forecasts[:, 0]
    blended = drive("oikf", counts, search_days=4).forecasts[:, 0]
    lags = set()
    for t in range(300, len(counts), 7):
        ends = np.arange(t - 144, max(t - 4 * 144, 144) - 1, -1)
        today = smooth[t - 143 : t + 1]
        end = ends[np.argmin([np.sum((today - smooth[e - 143 : e + 1]) ** 2) for e in ends])]
        assert blended[t] == pytest.approx(0.2 * counts[end + 1] + 0.8 * alone[t])
        lags.add(t - end)
    assert len(lags) > 3


@pytest.mark.parametrize("interval_s", [600, 900, 3600])
def test_oikf_finds_a_pattern_that_repeats_even_across_a_gap(interval_s):
    period = 36 * 3600 // interval_s
    pattern = np.random.default_rng(0).integers(200, 400, period) * 1.0
    counts = np.resize(pattern, 4 * period)
    counts[-12:-9] = np.nan
    run = drive("oikf", counts, leads=6, interval_s=interval_s, weight=1)
    assert_allclose(run.forecasts[-1], pattern[:6])


def test_oikf_matches_finer_readings_in_blocks_of_ten_minutes():
    pattern = np.random.default_rng(0).integers(200, 400, 288) * 1.0
    run = drive("oikf", np.tile(pattern, 4), leads=4, interval_s=300, weight=1)
    assert_allclose(run.forecasts[-1], np.repeat([pattern[:2].mean(), pattern[2:4].mean()], 2))


def test_oikf_is_warming_up_until_it_has_an_earlier_day_to_compare():
    ready = drive("oikf", traffic(days=3)).ready
    assert not ready[:288].any()
    assert ready[288:].all()


def test_oikf_stays_stable_with_the_papers_noise_settings():
    counts = traffic(days=35)
    forecasts = drive("oikf", counts, q=1e-2, q_rate=0, r_share=0).forecasts[:-1, 0]
    assert np.abs(forecasts - counts[1:]).mean() < 1.5 * np.abs(np.diff(counts)).mean()


def test_exp_smoothing_halves_the_weight_of_the_past_each_half_life_gaps_included():
    run = drive("exp-smoothing", [100, 200, 50, np.nan, 500], leads=2, half_life_min=10)
    assert_allclose(run.forecasts[:, 1], [100, 150, 100, np.nan, 400])


def test_exp_smoothing_forgets_as_fast_at_any_interval():
    for interval_s in (60, 300, 600):
        counts = [100] + [0] * (1800 // interval_s)
        run = drive("exp-smoothing", counts, interval_s=interval_s, half_life_min=15)
        assert run.forecasts[-1, 0] == pytest.approx(25)
