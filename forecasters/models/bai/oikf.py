"""OiKF: the flows' Haar approximation is observed, and their details are a noisy control input.

    Θ⁻ = Θ⁺ + B Λ      P⁻ = P⁺ + σ² B Bᵀ + Q      K = P⁻H̃ᵀ / (H̃ P⁻ H̃ᵀ + R − σ²)

R − σ² is floored at zero: below it, P⁺ stops being a covariance and the filter diverges.
"""

from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from forecasters.jit import Array, Floats, Record, kernel, record
from forecasters.model import ModelDefinition
from forecasters.models.bai.analogue import SEARCH, Analogue, learn, past_length, reference
from forecasters.models.lags import feed_back, intervals
from forecasters.models.sources import BAI
from forecasters.models.zhou.weights import (
    FilterSettings,
    Level,
    RShare,
    WeightsConstants,
    WeightsMemory,
    approximation,
    assemble,
    can_learn,
    observe,
    taps_of,
)


class OikfSettings(FilterSettings, frozen=True):
    r_share: RShare = 1.25
    level: Level = 1
    b: Annotated[
        float, Meta(ge=0, le=0.01, description="B, the control gain, for details in veh/h.")
    ] = 1e-5
    match_min: Annotated[
        float, Meta(ge=10, le=2880, description="s, the stretch that is looked for in the past.")
    ] = 1440.0
    search_days: Annotated[
        float, Meta(ge=2, le=42, description="How far back the matching stretch may end.")
    ] = 14.5
    weight: Annotated[
        float, Meta(ge=0, le=1, description="The share given to what followed that stretch.")
    ] = 0.2


class OikfConstants(NamedTuple):
    low: WeightsConstants
    b: float  # for details in vehicles per interval
    weight: float
    span: int
    block_size: int


class OikfMemory(NamedTuple):
    noise: Record  # σ²
    details: Floats  # Λ
    search: Record
    past: Array
    distances: Floats
    low: WeightsMemory


def build(settings: OikfSettings, interval_s: int, leads: int) -> tuple[OikfConstants, OikfMemory]:
    smoother = approximation("haar", settings.level, settings.lags)
    constants, memory = assemble(settings, interval_s, smoother)
    block_size = intervals(10, interval_s)
    span = intervals(settings.match_min, block_size * interval_s)
    candidates = max(intervals(settings.search_days * 1440, block_size * interval_s) - span, 0) + 1
    b = settings.b * 3600 / interval_s
    return OikfConstants(constants, b, float(settings.weight), span, block_size), OikfMemory(
        np.zeros((), record(variance="f8")),
        np.zeros(settings.lags),
        np.zeros((), SEARCH),
        np.zeros(past_length(span, candidates), np.float32),
        np.zeros(candidates),
        memory,
    )


@kernel
def step(
    c: OikfConstants, memory: OikfMemory, now: Record, history: Array, forecast: Floats
) -> bool:
    noise, details, low = memory.noise, memory.details, memory.low
    follows = can_learn(low, now)
    if follows:
        for i in range(len(details)):
            low.theta[i] += c.b * details[i]  # Θ⁻ = Θ⁺ + B Λ
    full = observe(c.low, low, now, noise.variance * c.b**2, noise.variance)
    change = 0.0
    for i in range(len(details)):
        change += (low.window[i] - low.h[i] - details[i]) ** 2  # ξ = Λₜ − Λₜ₋₁
        details[i] = low.window[i] - low.h[i]
    if follows:
        noise.variance += (change / len(details) - noise.variance) / low.state.steps

    analogue = Analogue(memory.search, memory.past, memory.distances, c.span, c.block_size)
    learn(analogue, now)
    if not full:
        return False
    # (8) vol = weight · vol_h + (1 − weight) · H̃ Θ
    weight = c.weight if memory.search.lag > 0 else 0.0
    for k in range(len(forecast)):
        forecast[k] = weight * reference(analogue, now.tick + k + 1) if weight else 0.0
    feed_back(taps_of(c.low, low, 1.0 - weight), low.window, low.state.peak, forecast)
    return weight == c.weight


MODEL = ModelDefinition(
    name="oikf",
    summary="OiKF: a Kalman filter on Haar-smoothed readings, drawn to the most similar past day.",
    source=f"{BAI}, §2.3 and §3.2",
    settings=OikfSettings,
    build=build,
    step=step,
)
