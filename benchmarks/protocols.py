"""Each paper's own experiment, repeated on other data. claims.py judges the outcomes."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import butter, filtfilt

from benchmarks import cases
from benchmarks.cases import Floats, Grid
from tests.papers.drive import drive

OJEDA_HOURS, OJEDA_HORIZONS_MIN = (9, 19, 17), (15, 30, 45)
# The settings that undo each of roadcast's departures from a paper.
_RAW = {"smooth_history": False}
_KF1 = _RAW | {"noise_floor": 0}
_KF2 = _KF1 | {"ridge": 1e-9}
OJEDA = {
    "kf1-i": _KF1, "kf1-ii": _KF1, "kf2-i": _KF2, "kf2-ii": _KF2, "const-heuristic": _RAW,
    "gml": _RAW | {"slot_min": 1, "memory_days": 3650}, "historical-increment": _RAW,
}  # fmt: skip
_R0 = {"r_share": 0}
ONE_STEP = {
    "hkf2": {"limit_gain": False}, "oikf": _R0 | {"q": 1e-2, "q_rate": 0},
    "wavelet-kalman": _R0, "kalman": _R0,
    "persistence": {}, "historical-average": {}, "ar": {}, "exp-smoothing": {},
}  # fmt: skip
TRENDS, TREND_LEADS_MIN = ("mixed", "algebraic", "scaled-persistence"), (5, 15, 60)


def ojeda_database(grid: Grid) -> Grid:
    """200 simulated days, made as in §IV-A: one real day, plus white noise, low-pass filtered.

    The paper gives neither the noise nor the filters. These are 10% of the mean flow, and a
    cut-off at a period of 20 to 60 minutes. The day is the busiest of those with fewest gaps.
    """
    days = grid.counts.T.reshape(-1, grid.slots)
    day = _bridged(days[np.lexsort((-np.nansum(days, axis=1), np.isnan(days).sum(axis=1)))[0]])
    rng = np.random.default_rng(0)
    profiles = [
        filtfilt(*butter(2, 2 / period_min), day + rng.normal(0, 0.1 * day.mean(), len(day)))
        for period_min in rng.uniform(20, 60, 200)
    ]
    counts = np.maximum(np.concatenate(profiles), 0)[:, None]
    return Grid(counts, np.arange(len(counts)) * 60.0, np.zeros(200, int), 1, "UTC", 100 * 1440)


def ojeda_ape(grid: Grid, model: str, as_published: bool) -> Floats:
    """APE in % as [origin hour, run, lead]. A run is one sensor on one scored workday.

    As published, the history is the plain mean of the workdays before the scored ones. Otherwise
    the model runs as it does in the service.
    """
    leads = np.arange(1, max(OJEDA_HORIZONS_MIN) // grid.minutes + 1)
    origins = np.array(OJEDA_HOURS) * 60 // grid.minutes - 1  # the intervals that end on the hour
    first_day = grid.first_scored // grid.slots
    workdays = grid.weekdays < 5
    days = grid.counts.reshape(len(workdays), grid.slots, -1)[workdays]
    taught = np.count_nonzero(workdays[:first_day])
    if as_published:
        near = np.abs(np.arange(grid.slots)[:, None] - origins).min(axis=1) <= len(leads) + 1
        forecasts = np.stack(
            [
                drive(
                    model, np.where(near, counts, np.nan).ravel(), len(leads), grid.minutes * 60,
                    _mean(counts[:taught], axis=0), **OJEDA[model],
                ).forecasts.reshape(len(days), grid.slots, -1)[taught:, origins]
                for counts in days.transpose(2, 0, 1)
            ],
            axis=2,
        )  # fmt: skip
    else:
        forecasts = cases.forecast(grid, model, leads.tolist())
        forecasts = forecasts.reshape(-1, grid.slots, *forecasts.shape[1:])[:, origins]
        forecasts = forecasts[workdays[first_day:]]
    actual = days[taught:, origins[:, None] + leads].transpose(0, 1, 3, 2)
    ape = _ape(forecasts, actual)
    return ape.transpose(1, 0, 2, 3).reshape(len(origins), -1, len(leads))


def ojeda_mape(ape: Floats, minutes: int) -> Floats:
    """(22) as [origin hour, run, horizon]: the mean over every lead up to the horizon."""
    return np.stack([_mean(ape[..., : h // minutes], axis=2) for h in OJEDA_HORIZONS_MIN], axis=2)


def five_weeks(grid: Grid) -> Grid:
    """The four weeks before the scored days and the first week of those, as far as they exist."""
    first_day = grid.first_scored // grid.slots
    start, end = max(first_day - 28, 0), first_day + 7
    rows = slice(start * grid.slots, end * grid.slots)
    return replace(
        grid,
        counts=grid.counts[rows],
        start_s=grid.start_s[rows],
        weekdays=grid.weekdays[start:end],
        first_scored=grid.first_scored - rows.start,
    )


def one_step_errors(grid: Grid, forecast: Floats) -> tuple[float, float]:
    """MAPE in % and RMSE in veh/h."""
    actual = grid.actual([1])
    rmse = np.sqrt(np.mean((forecast - actual) ** 2, where=~np.isnan(actual))) * 60 / grid.minutes
    return float(np.mean(_ape(forecast, actual), where=actual > 0)), float(rmse)


def lag_controls(grid: Grid) -> dict[str, Floats]:
    """The papers' trained controls, which see the last eight readings and no profile."""
    from lightgbm import LGBMRegressor
    from sklearn.neural_network import MLPRegressor
    from sklearn.svm import SVR

    scale = np.nanmean(grid.counts[: grid.first_scored], axis=0)
    flows = grid.counts / scale
    latest = np.where(np.isnan(flows), 0, np.arange(len(flows))[:, None])
    held = np.nan_to_num(np.take_along_axis(flows, np.maximum.accumulate(latest), axis=0), nan=1)
    lags = sliding_window_view(np.pad(held, ((7, 0), (0, 0)), "edge"), 8, axis=0)
    targets = flows[1 : grid.first_scored]
    known = ~np.isnan(targets + flows[: len(targets)])
    inputs, targets = lags[: len(targets)][known], targets[known]
    drawn = np.random.default_rng(0).permutation(len(targets))
    unseen = lags[grid.first_scored :]
    controls = {
        "SVR": (SVR(C=1.0, epsilon=0.03), 4032),
        "neural network": (
            MLPRegressor(hidden_layer_sizes=(40,), solver="lbfgs", max_iter=200, random_state=0),
            12_000,
        ),
        "boosting": (LGBMRegressor(n_jobs=1, random_state=0, verbose=-1), 50_000),
    }
    forecasts = {}
    for name, (control, rows) in controls.items():
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            control.fit(inputs[drawn[:rows]], targets[drawn[:rows]])
            predicted = control.predict(unseen.reshape(-1, 8)).reshape(unseen.shape[:2])
        forecasts[name] = np.maximum(predicted * scale, 0)[..., None]
    return forecasts


def peeking_kalman(grid: Grid) -> Floats:
    """`kalman` on series that db4 denoised whole, so that each value holds some of its future."""
    import pywt

    bridged = np.apply_along_axis(_bridged, 0, grid.counts)
    smooth = pywt.idwt(pywt.dwt(bridged, "db4", axis=0)[0], None, "db4", axis=0)[: len(bridged)]
    counts = np.where(np.isnan(grid.counts), np.nan, np.maximum(smooth, 0))
    return cases.forecast(replace(grid, counts=counts), "kalman", [1])


def trend_errors(grid: Grid, model: str, make_up_lag: bool) -> Floats:
    """Σ errors² at each lead, against (7), the centred 100-minute mean."""
    leads, points = [m // grid.minutes for m in TREND_LEADS_MIN], 100 // grid.minutes
    padded = np.pad(grid.counts, ((points // 2 - 1, points // 2), (0, 0)), constant_values=np.nan)
    windows = sliding_window_view(padded, points, axis=0)
    whole = (np.isnan(windows).mean(axis=2) <= 0.1) & ~np.isnan(grid.counts)
    actual = replace(grid, counts=np.where(whole, _mean(windows, axis=2), np.nan)).actual(leads)
    squares = (cases.forecast(grid, model, leads, make_up_lag=make_up_lag) - actual) ** 2
    return np.asarray(np.sum(squares, axis=(0, 1), where=~np.isnan(actual)))


def volatility_errors(grid: Grid) -> dict[str, float]:
    """MAE in veh/h of the 250-minute volatility, 15 minutes ahead."""
    now, ahead = np.full((2, *grid.counts.shape), np.nan)
    for sensor, seen, steps in cases.run(grid, "persistence", 1):
        now[seen, sensor] = steps.volatility_veh_h[:, 1]
        ahead[seen, sensor] = steps.volatility_forecast_veh_h[:, 1]
    lead = 15 // grid.minutes
    actual = replace(grid, counts=now).actual([lead])[..., 0]

    def by_8(make_up_lag: bool) -> Floats:
        runs = (
            drive("algebraic", s, lead, grid.minutes * 60, make_up_lag=make_up_lag) for s in now.T
        )
        return np.column_stack([run.forecasts[:, -1] for run in runs])

    forecasts = {"by (8)": by_8(False), "by (8), lag made up": by_8(True), "roadcast": ahead}
    return {
        name: float(np.nanmean(np.abs(forecast[grid.first_scored :] - actual)))
        for name, forecast in (forecasts | {"held": now}).items()
    }


def _ape(forecast: Floats, actual: Floats) -> Floats:
    """NaN where no vehicle passed."""
    return np.asarray(100 * np.abs(forecast - actual) / np.where(actual > 0, actual, np.nan))


def _mean(values: Floats, axis: int) -> Floats:
    """Of what is not NaN, and NaN where that is nothing."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.asarray(np.nanmean(values, axis=axis))


def _bridged(counts: Floats) -> Floats:
    seen = np.flatnonzero(~np.isnan(counts))
    return np.interp(np.arange(len(counts)), seen, counts[seen]) if len(seen) else counts
