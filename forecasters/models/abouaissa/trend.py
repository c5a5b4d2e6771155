"""Abouaïssa's three forecasts of the trend: its causal mean E, carried on along a slope."""

from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from forecasters.jit import Array, Floats, Record, kernel, record
from forecasters.models.lags import HEADROOM, dot, intervals, remember

MeanMin = Annotated[float, Meta(ge=1, le=500, description="The window of the causal mean E.")]
SlopeMin = Annotated[
    float, Meta(ge=1, le=500, description="The window over which the slope of E is estimated.")
]
MakeUpLag = Annotated[
    bool, Meta(description="Look further ahead by half of mean_min, by which E trails the flow.")
]
MEAN_MIN, SLOPE_MIN = 100.0, 20.0

STATE = record(held="i8", means_held="i8", peak="f8")
MISSING = -1.0


class TrendConstants(NamedTuple):
    slope_taps: Floats
    algebraic: bool
    scaled: bool
    lag: int  # intervals that are added to every ΔT


class TrendMemory(NamedTuple):
    state: Record
    flows: Floats
    means: Floats
    day: Array  # E over the last 24 hours, as a ring


def slope_taps(length: int) -> Floats:
    """§2.2 solved for a₁ = 6/T³ ∫ (2τ − T) E(τ) dτ, as a sum that is exact on a straight line."""
    centred = (length - 1) / 2 - np.arange(length, dtype=np.float64)
    return centred / float(centred @ centred)


def assemble(
    interval_s: int, mean_min: float, slope_min: float | None, scaled: bool, make_up_lag: bool
) -> tuple[TrendConstants, TrendMemory]:
    taps = slope_taps(intervals(slope_min or 0, interval_s) + 1)
    lag = intervals(mean_min, interval_s) // 2 if make_up_lag else 0
    return TrendConstants(taps, slope_min is not None, scaled, lag), TrendMemory(
        state=np.zeros((), STATE),
        flows=np.zeros(intervals(mean_min, interval_s)),
        means=np.zeros(len(taps)),
        day=np.full(intervals(1440, interval_s) if scaled else 1, MISSING, np.float32),
    )


@kernel
def step(
    c: TrendConstants, memory: TrendMemory, now: Record, history: Array, forecast: Floats
) -> bool:
    state, day = memory.state, memory.day
    bridged = state.held > 0 and now.gap < len(memory.flows)
    state.peak = max(state.peak, now.count)
    state.held = remember(memory.flows, state.held, now.count, now.gap)
    mean, before = 0.0, memory.means[0]
    for j in range(state.held):
        mean += memory.flows[j]
    mean /= state.held
    state.means_held = remember(memory.means, state.means_held if bridged else 0, mean, now.gap)

    for back in range(1, min(now.gap, len(day)) + 1):
        between = mean + (before - mean) * back / (now.gap + 1)
        day[(now.tick - back) % len(day)] = between if bridged else MISSING
    yesterday = day[now.tick % len(day)]
    day[now.tick % len(day)] = mean

    slope = dot(c.slope_taps, memory.means)
    ready = state.held == len(memory.flows)
    ready &= state.means_held == len(memory.means) or not c.algebraic
    for k in range(len(forecast)):
        ahead = k + 1 + c.lag
        change = slope * ahead if c.algebraic else 0.0  # (8) [dE/dt]ₑ ΔT
        if c.scaled:
            then = day[(now.tick + ahead) % len(day)]
            if yesterday == MISSING or then == MISSING:
                ready = False
            elif yesterday > 0.0:
                scaled = mean * (then / yesterday - 1.0)  # (9) E (S_c − 1)
                if not c.algebraic or abs(scaled) <= abs(change):  # (10) the lesser slope
                    change = scaled
        forecast[k] = min(mean + change, HEADROOM * state.peak)
    return bool(ready)
