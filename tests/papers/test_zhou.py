"""Zhou et al. 2019: the Kalman filters against filterpy and PyWavelets, and the controls."""

import numpy as np
import pytest
import pywt
from filterpy.kalman import KalmanFilter
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from forecasters.spec import Spec
from tests.papers import plain
from tests.papers.drive import drive, traffic

COUNTS = traffic(days=2)


def newest_first(window):
    return window[::-1]


def test_historical_average_forecasts_the_history_whatever_today_holds():
    run = drive("historical-average", [500, 0], leads=2, usual=[10, 20, 30, 40])
    assert_array_equal(run.forecasts, [[20, 30], [30, 40]])


@pytest.mark.parametrize(("q", "r_share"), [(1e-6, 0.5), (1e-2, 0.0)])
def test_kalman_agrees_with_filterpy(q, r_share):
    ours = drive("kalman", COUNTS, q=q, r_share=r_share, q_rate=0).forecasts[:, 0]
    steps = plain.low_level(COUNTS, newest_first, 8, q, r_share)
    assert_allclose(ours[7:], [COUNTS[t - 7 : t + 1][::-1] @ w for t, w in steps], rtol=1e-8)


def test_kalman_starts_as_the_mean_of_eight_readings_and_feeds_it_back():
    run = drive("kalman", [8, 16, 24, 32, 40, 48, 56, 64], leads=2)
    assert_allclose(run.forecasts[-1], [36, (288 - 8 + 36) / 8])
    assert run.ready.tolist() == [False] * 7 + [True]


def test_kalman_learns_nothing_from_a_gap_and_bridges_it_with_a_line():
    run = drive("kalman", [8, 16, 24, 32, 40, 48, 56, 64, np.nan, np.nan, 88])
    assert run.forecasts[-1, 0] == pytest.approx(np.mean([32, 40, 48, 56, 64, 72, 80, 88]))


def test_kalman_starts_a_new_window_after_a_gap_longer_than_it():
    run = drive("kalman", [*COUNTS[:20], *[np.nan] * 8, *COUNTS[20:28]])
    assert run.ready[28:].tolist() == [False] * 7 + [True]
    assert_array_equal(run.forecasts[28:35, 0], COUNTS[20:27])


def test_the_online_estimate_of_q_recovers_from_a_poor_start():
    counts = traffic(days=28)

    def error(**options):
        forecasts = drive("kalman", counts, **options).forecasts[:-1, 0]
        return np.mean((forecasts - counts[1:])[-2000:] ** 2)

    best = min(error(q=q, q_rate=0) for q in (10.0**power for power in range(-9, -1)))
    assert error(q=1e-3) < 1.05 * best < 1.1 * best < error(q=1e-3, q_rate=0)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    wavelet=st.sampled_from(["haar", "db2", "db4", "sym4"]),
    level=st.integers(1, 2),
    window=st.integers(28, 40),
    seed=st.integers(0, 99),
)
def test_wavelet_kalman_agrees_with_pywavelets_on_the_trailing_window(wavelet, level, window, seed):
    def denoised(flows):
        coarse, *details = pywt.wavedec(flows, wavelet, level=level)
        return pywt.waverec([coarse, *map(np.zeros_like, details)], wavelet)[:window][:-9:-1]

    counts = traffic(days=0.5, seed=seed)
    run = drive("wavelet-kalman", counts, wavelet=wavelet, level=level, window=window, q_rate=0)
    steps = plain.low_level(counts, denoised, window)
    expected = [denoised(counts[t - window + 1 : t + 1]) @ weights for t, weights in steps]
    assert_allclose(run.forecasts[window - 1 :, 0], expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "said"),
    [({"wavelet": "db400"}, "not a discrete wavelet"), ({"window": 4}, "at least lags")],
)
def test_a_wavelet_that_cannot_be_built_is_refused(options, said):
    with pytest.raises(ValueError, match=said):
        Spec.of(600, 6, "hkf2", options={"hkf2": options})


def test_hkf2_agrees_with_a_plain_loop_at_every_lead():
    ours = drive("hkf2", COUNTS, leads=6, q_rate=0).forecasts
    assert_allclose(ours, plain.hkf2(COUNTS, 6), rtol=1e-8)


@pytest.mark.parametrize("r_share", [0.0, 0.5])
@pytest.mark.parametrize("q_of_changes", [True, False])
def test_hkf2_equals_the_papers_two_state_recursion_in_filterpy(r_share, q_of_changes):
    """The paper fits Q to past errors, and then runs the high-level filter with it."""
    kf = drive("wavelet-kalman", COUNTS, r_share=r_share).forecasts[15:, 0]
    rw, flows = COUNTS[15:], COUNTS[16:]
    errors = np.array([rw[:-1] - flows, flows - kf[:-1]])
    noise = np.diff(errors) if q_of_changes else errors[:, 1:]
    high = KalmanFilter(dim_x=2, dim_z=1)
    high.H, high.P, high.R = np.ones((1, 2)), np.zeros((2, 2)), np.zeros((1, 1))
    high.Q = noise @ noise.T / noise.shape[1]
    for z in rw - kf:
        high.predict()
        high.update(z)
    options = {"r_share": r_share, "limit_gain": False, "q_of_changes": q_of_changes}
    ours = drive("hkf2", COUNTS, **options).forecasts[-1, 0]
    assert ours == pytest.approx(kf[-1] + high.x[1, 0], rel=1e-9)
    assert ours != pytest.approx(kf[-1], rel=1e-4)


def test_by_default_the_high_level_filter_beats_both_forecasts_that_it_blends():
    counts = traffic(days=14)

    def rmse(name, **options):
        forecasts = drive(name, counts, **options).forecasts[:-1, 0]
        return np.sqrt(np.mean((forecasts - counts[1:])[-1000:] ** 2))

    assert rmse("hkf2") < min(rmse("wavelet-kalman", r_share=0), rmse("persistence"))
    apart = drive("hkf2", counts).forecasts - drive("wavelet-kalman", counts).forecasts
    assert np.abs(apart[-1000:]).mean() > 1


def test_hkf2_stays_between_its_two_forecasts_unless_told_not_to():
    kf = drive("wavelet-kalman", COUNTS).forecasts[:, 0]

    def overshoot(**options):
        ours = drive("hkf2", COUNTS, r_share=0.5, q_of_changes=True, **options).forecasts[:, 0]
        return np.max(np.abs(ours - np.clip(ours, np.minimum(kf, COUNTS), np.maximum(kf, COUNTS))))

    assert overshoot() < 1e-9
    assert overshoot(limit_gain=False) > 1


@pytest.mark.parametrize("memory_days", [1, 28])
def test_ar_equals_weighted_least_squares(memory_days):
    rows = np.lib.stride_tricks.sliding_window_view(COUNTS, 8)[:, ::-1]
    rows = np.column_stack([rows, np.ones(len(rows))])
    inputs, targets = rows[:-1], COUNTS[8:]
    weights = np.exp(-np.arange(len(targets))[::-1] / (144 * memory_days))
    prior = weights[0] * np.eye(9)  # drawn to the random walk, as much as one reading draws it
    fitted = np.linalg.solve(
        inputs.T * weights @ inputs + prior, inputs.T * weights @ targets + prior[0]
    )
    first = rows[-1] @ fitted
    second = np.array([first, *rows[-1, :7], 1]) @ fitted
    ours = drive("ar", COUNTS, leads=2, memory_days=memory_days).forecasts[-1]
    assert_allclose(ours, [first, second], rtol=1e-5)


def test_ar_continues_a_sine_wave():
    wave = 300 + 200 * np.sin(np.arange(1006) / 5)
    assert_allclose(drive("ar", wave[:1000], leads=6).forecasts[-1], wave[1000:], atol=0.05)
