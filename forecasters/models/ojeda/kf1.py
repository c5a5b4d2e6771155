"""Ojeda's KF1: the flow as a random walk with drift, filtered through pseudo-observations."""

from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from forecasters.jit import Array, Floats, Record, kernel, record
from forecasters.models.lags import remember
from forecasters.models.ojeda.history import (
    Heuristic,
    HistorySettings,
    all_known,
    departure_of,
    expected,
    extrapolate,
    heuristic_of,
    usual,
)
from forecasters.models.ojeda.noise import SMALL, NoiseFloor, Samples, covariance, mean

STATE = record(held="i8", misses_held="i8", departure="f8")


class Kf1Settings(HistorySettings, frozen=True):
    samples: Samples = 4
    noise_floor: NoiseFloor = 1.0
    remove_bias: Annotated[
        bool, Meta(description="Subtract r̂ from the pseudo-observations: another reading of (18).")
    ] = False


class Kf1Constants(NamedTuple):
    heuristic: Heuristic
    noise_floor: float
    remove_bias: bool


class Kf1Memory(NamedTuple):
    state: Record
    flows: Floats  # the last N + 1 of φ
    misses: Floats  # the last N of y − φ


def build(settings: Kf1Settings, interval_s: int, leads: int) -> tuple[Kf1Constants, Kf1Memory]:
    heuristic = heuristic_of(settings, interval_s)
    return (
        Kf1Constants(heuristic, float(settings.noise_floor), settings.remove_bias),
        Kf1Memory(np.zeros((), STATE), np.zeros(settings.samples + 1), np.zeros(settings.samples)),
    )


@kernel
def step(c: Kf1Constants, memory: Kf1Memory, now: Record, history: Array, forecast: Floats) -> bool:
    state, n, heuristic = memory.state, len(memory.misses), c.heuristic
    y = expected(heuristic, usual(history[0], heuristic.smooth), state.departure, now.gap + 1)
    miss = y - now.count if history[0].known else 0.0
    state.misses_held = remember(memory.misses, state.misses_held, miss, now.gap)
    state.held = remember(memory.flows, state.held, now.count, now.gap)
    state.departure = departure_of(now, history, heuristic.smooth)
    extrapolate(heuristic, now, history, forecast)  # yₜ, the pseudo-observations
    if state.held <= n or state.misses_held < n:
        return False

    moves, p_falls = np.empty(n), np.empty(n)  # qₜ, and Pₜ₋₁|ₜ₋₁ − Pₜ|ₜ
    for t in range(n):
        moves[t] = memory.flows[t] - memory.flows[t + 1]
    bias = mean(memory.misses) if c.remove_bias else 0.0  # r̂
    r = max(covariance(memory.misses, memory.misses), SMALL)
    drift, q = mean(moves), covariance(moves, moves)  # q̂₀, Q̂₀
    x, p = now.count, SMALL
    for k in range(len(forecast)):
        p_prior = p + q  # (12)
        gain = p_prior / (p_prior + r)  # (10)
        moves[k % n] = drift + gain * (forecast[k] - bias - x - drift)  # (9)
        p_falls[k % n] = p - (1.0 - gain) * p_prior  # (11)
        x += moves[k % n]
        p -= p_falls[k % n]
        forecast[k] = x
        if k >= n:
            drift = mean(moves)  # (15)
            q = max(covariance(moves, moves) - mean(p_falls), c.noise_floor * r)  # (16)
    return all_known(history)
