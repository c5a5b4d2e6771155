"""Ojeda's KF2: the weights of an autoregression, filtered through pseudo-observations."""

from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from forecasters import kalman
from forecasters.jit import Array, Floats, Record, kernel, record
from forecasters.models.lags import HEADROOM, dot, push, remember
from forecasters.models.ojeda.history import (
    Heuristic,
    HistorySettings,
    all_known,
    extrapolate,
    heuristic_of,
)
from forecasters.models.ojeda.noise import SMALL, NoiseFloor, Samples, covariance, mean

STATE = record(held="i8", peak="f8")


class Kf2Settings(HistorySettings, frozen=True):
    samples: Samples = 4
    noise_floor: NoiseFloor = 1.0
    lags: Annotated[int, Meta(ge=1, le=16, description="p, the order of the regression.")] = 4
    ridge: Annotated[
        float,
        Meta(
            ge=1e-9,
            le=1e6,
            description="Pull of the first regression towards equal weights, in mean squared "
            "flows. Paper: none, which 1e-9 approaches.",
        ),
    ] = 1.0


class Kf2Constants(NamedTuple):
    heuristic: Heuristic
    noise_floor: float
    ridge: float
    samples: int


class Kf2Memory(NamedTuple):
    state: Record
    flows: Floats  # the last p + N + 1 of φ


def build(settings: Kf2Settings, interval_s: int, leads: int) -> tuple[Kf2Constants, Kf2Memory]:
    heuristic = heuristic_of(settings, interval_s)
    return (
        Kf2Constants(
            heuristic, float(settings.noise_floor), float(settings.ridge), settings.samples
        ),
        Kf2Memory(np.zeros((), STATE), np.zeros(settings.lags + settings.samples + 1)),
    )


@kernel
def _process_noise(moves: Floats, p_fall: float, floor: float, q: Floats) -> None:
    """(16). Its second term is taken by its trace, which keeps Q positive semi-definite."""
    trace = 0.0
    for i in range(len(q)):
        for j in range(i + 1):
            q[i, j] = q[j, i] = covariance(moves[i], moves[j])
        trace += q[i, i]
    keep = 1.0 - p_fall / trace if trace > max(p_fall, 1e-30) else 0.0
    for i in range(len(q)):
        for j in range(len(q)):
            q[i, j] *= keep
        q[i, i] = max(q[i, i], floor)


@kernel
def step(c: Kf2Constants, memory: Kf2Memory, now: Record, history: Array, forecast: Floats) -> bool:
    state, flows, n = memory.state, memory.flows, c.samples
    state.held = remember(flows, state.held, now.count, now.gap)
    state.peak = max(state.peak, now.count)
    extrapolate(c.heuristic, now, history, forecast)  # yₜ, the pseudo-observations
    if state.held < len(flows):
        return False

    lags = len(flows) - n - 1
    power = max(dot(flows, flows) / len(flows), 1.0)
    theta, psi, gain = np.empty(lags), np.empty(lags), np.empty(lags)
    p, q, moves = np.empty((lags, lags)), np.empty((lags, lags)), np.empty((lags, n))
    misses, spreads, p_falls = np.empty(n), np.empty(n), np.empty(n)  # rₜ, H P⁻ Hᵀ, fall of tr P
    for i in range(lags):
        theta[i], psi[i] = 1.0 / lags, flows[n + 1 + i]
        for j in range(lags):
            p[i, j] = (i == j) / (c.ridge * power)

    # The first regression, by recursive least squares, which also yields the Θₜ that q̂₀ needs.
    for t in range(n):
        for i in range(lags):
            moves[i, t] = -theta[i]
        kalman.update(theta, p, psi, flows[n - t] - dot(psi, theta), 1.0, gain)
        for i in range(lags):
            moves[i, t] += theta[i]
        misses[t] = flows[n - t] - dot(psi, theta)
        push(psi, flows[n - t])
    r = max(covariance(misses, misses), SMALL)  # R̂₀
    r_floor = max(c.noise_floor * r, SMALL)
    q_floor = c.noise_floor * r / (lags * power)  # so that Ψᵀ Q Ψ is about R's floor
    _process_noise(moves, 0.0, q_floor, q)  # Q̂₀
    for i in range(lags):
        for j in range(lags):
            p[i, j] = (i == j) * SMALL / power

    y = now.count
    for k in range(len(forecast)):
        t = k % n
        p_falls[t] = 0.0
        for i in range(lags):
            moves[i, t] = -theta[i]
            p_falls[t] += p[i, i]
            for j in range(lags):
                p[i, j] += q[i, j]  # (12)
        misses[t] = y - dot(psi, theta)  # (19)
        spreads[t] = kalman.update(theta, p, psi, misses[t], r, gain)  # (9)–(11)
        for i in range(lags):
            moves[i, t] += theta[i]
            p_falls[t] -= p[i, i]
        if k > n:
            r = max(covariance(misses, misses) - mean(spreads), r_floor)  # (14)
            _process_noise(moves, mean(p_falls), q_floor, q)
        push(psi, y)
        y = forecast[k]
        forecast[k] = min(dot(psi, theta), HEADROOM * max(state.peak, y))  # (21) φ̂ = Ψᵀ Θ̂
    return all_known(history)
