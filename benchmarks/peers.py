"""Models trained offline, as the papers' controls were: SVR, a neural network and LightGBM.

Each is fitted once, on the days before `score_from`, over all the sensors of a case. All three get
the same inputs and predict the departure from a daily profile in z = √(count + 3/8), where the
noise is about even. Their profiles go on learning through the scored days, as roadcast's do.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from lightgbm import LGBMRegressor
from scipy.ndimage import convolve1d
from scipy.signal import lfilter
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neural_network import MLPRegressor
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from benchmarks.cases import Floats, Grid

# The most training rows that each peer draws. An exact SVR's cost is quadratic in them.
SVR_ROWS, NETWORK_ROWS, LIGHTGBM_ROWS = 6_000, 100_000, 120_000
PROFILE_HALF_LIFE_DAYS = 28


@dataclass(frozen=True)
class Problem:
    """Rows to learn from and rows to predict, for one lead."""

    inputs: Floats
    targets: Floats
    weights: Floats  # vehicles per unit of z, so that a weighted error is one in vehicles
    unseen: Floats

    def sample(self, rows: int) -> "Problem":
        keep = np.random.default_rng(0).permutation(len(self.targets))[:rows]
        return Problem(self.inputs[keep], self.targets[keep], self.weights[keep], self.unseen)

    def standardised(self) -> tuple[Floats, Floats]:
        scaler = StandardScaler().fit(self.inputs)
        return scaler.transform(self.inputs), scaler.transform(self.unseen)


def svr(problem: Problem) -> Floats:
    problem = problem.sample(SVR_ROWS)
    inputs, unseen = problem.standardised()
    spread, gamma = problem.targets.std(), 0.2 / inputs.shape[1]
    fitted = SVR(C=1.0, gamma=gamma, epsilon=0.3).fit(
        inputs, problem.targets / spread, problem.weights / problem.weights.mean()
    )
    # The same sum as fitted.predict, by matrix products, which is many times faster.
    vectors = fitted.support_vectors_.astype(np.float32)
    parts = [
        rbf_kernel(part, vectors, gamma=gamma) @ fitted.dual_coef_[0].astype(np.float32)
        for part in np.array_split(unseen, len(unseen) // 2000 + 1)
    ]
    return np.asarray((np.concatenate(parts) + fitted.intercept_[0]) * spread)


def neural_network(problem: Problem) -> Floats:
    problem = problem.sample(NETWORK_ROWS)
    inputs, unseen = problem.standardised()
    spread = problem.targets.std()
    network = MLPRegressor(
        hidden_layer_sizes=(40,), alpha=0.1, batch_size=256, learning_rate_init=0.003,
        max_iter=12, random_state=0,
    )  # fmt: skip
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        network.fit(inputs, problem.targets / spread)
        # A few passes with large batches settle the noise that small ones leave in the weights.
        network.set_params(warm_start=True, batch_size=2048, learning_rate_init=0.0005, max_iter=6)
        network.fit(inputs, problem.targets / spread)
    return np.asarray(network.predict(unseen) * spread)


def lightgbm(problem: Problem) -> Floats:
    problem = problem.sample(LIGHTGBM_ROWS)
    trees = LGBMRegressor(
        objective="l1", n_estimators=200, learning_rate=0.07, num_leaves=48, min_child_samples=60,
        colsample_bytree=0.5, max_bin=63, n_jobs=1, random_state=0, verbose=-1,
    )  # fmt: skip
    trees.fit(problem.inputs, problem.targets, sample_weight=problem.weights)
    return np.asarray(trees.booster_.predict(problem.unseen))


PEERS: dict[str, Callable[[Problem], Floats]] = {
    "SVR": svr,
    "neural network": neural_network,
    "LightGBM": lightgbm,
}


def forecast(grid: Grid, leads: list[int]) -> dict[str, Floats]:
    """Each peer's counts as [scored time, sensor, lead]; NaN where the origin was not observed."""
    z = np.sqrt(grid.counts + 3 / 8)
    times, sensors = z.shape
    by_type, by_weekday = _profiles(grid, z)
    residual = z - by_type
    at_origin = [by_type, by_weekday - by_type, np.nanmean(z[: grid.first_scored], axis=0)]
    at_origin += [_shifted(residual, -lag) for lag in range(8)]
    at_origin += [
        _moving_mean(z - profile, half_life_min / grid.minutes)
        for profile in (by_type, by_weekday)
        for half_life_min in (5, 15, 45, 150, 600)
    ]
    clock = np.arange(times)[:, None] % grid.slots * 2 * np.pi / grid.slots
    weekend = np.repeat(grid.weekdays >= 5, grid.slots)[:, None]
    at_origin += [np.sin(clock), np.cos(clock), weekend]
    sharp = _profiles(grid, z, smooth_min=0)[0] - by_type
    lasting = _moving_mean(residual, 30 / grid.minutes)

    time = np.arange(times)[:, None]
    scored = (time >= grid.first_scored) & ~np.isnan(z)
    results = {name: np.full((times, sensors, len(leads)), np.nan) for name in PEERS}
    for index, lead in enumerate(leads):
        base = _shifted(by_type, lead)
        at_target = [base - by_type, lasting * (base / by_type - 1), _shifted(sharp, lead), sharp]
        at_target += [_shifted(by_weekday - by_type, lead), _shifted(residual, lead - grid.slots)]
        columns = [np.broadcast_to(column, z.shape) for column in at_origin + at_target]
        inputs = np.nan_to_num(np.stack(columns, axis=-1, dtype=np.float32))
        targets = _shifted(residual, lead)
        known = (time + lead < grid.first_scored) & ~np.isnan(targets + z)
        problem = Problem(inputs[known], targets[known], 2 * base[known], inputs[scored])
        for name, peer in PEERS.items():
            predicted = np.maximum(base[scored] + peer(problem), 0)
            results[name][scored, index] = np.maximum(predicted**2 - 3 / 8, 0)
    return {name: counts[grid.first_scored :] for name, counts in results.items()}


def _profiles(grid: Grid, z: Floats, smooth_min: int = 15) -> tuple[Floats, Floats]:
    """Mean z at each time over other days of its type, and of its weekday.

    A training day sees every other training day, and a scored day sees every earlier day.
    """
    days = np.arange(len(grid.weekdays))
    apart = days[:, None] - days
    training = days < grid.first_scored // grid.slots
    weights = ((apart > 0) | (training & (apart != 0))) * 0.5 ** (
        np.abs(apart) / PROFILE_HALF_LIFE_DAYS
    )
    reach = smooth_min // grid.minutes
    window = 1 - np.abs(np.arange(-reach, reach + 1)) / (reach + 1)

    def mean(groups: Floats, prior: Floats, prior_weight: float) -> Floats:
        alike = weights * (groups[:, None] == groups)
        total, weight = (
            convolve1d((alike @ part.reshape(len(days), -1)).reshape(z.shape), window, axis=0)
            / window.sum()
            for part in (np.nan_to_num(z), 1.0 - np.isnan(z))
        )
        return np.asarray((total + prior_weight * prior) / (weight + prior_weight))

    any_day = mean(np.zeros(len(days)), np.nanmean(z[: grid.first_scored], axis=0), 1e-3)
    by_type = mean(np.maximum(grid.weekdays, 4.0), any_day, 0.05)
    return by_type, mean(grid.weekdays * 1.0, by_type, 0.3)


def _shifted(values: Floats, ahead: int) -> Floats:
    """Row t holds what `values` has at t + ahead."""
    source = np.arange(len(values)) + ahead
    inside = (source >= 0) & (source < len(values))
    return np.where(inside[:, None], values[source % len(values)], np.nan)


def _moving_mean(values: Floats, half_life: float) -> Floats:
    decay = [1, -(0.5 ** (1 / half_life))]
    total = lfilter([1], decay, np.nan_to_num(values), axis=0)
    return np.asarray(total / (lfilter([1], decay, 1.0 - np.isnan(values), axis=0) + 1e-9))
