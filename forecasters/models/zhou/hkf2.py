"""H-KF²: a second Kalman filter corrects the first by its discrepancy from the random walk.

With y the flow, kf the low-level forecast and rw the random walk's, the high-level state is
x = [rw − y, y − kf], observed as z = rw − kf, with H = [1 1], F = I, R = 0 and P₀ = 0.

As R = 0, every update leaves P Hᵀ = 0. The gain is therefore always K = Q Hᵀ / (H Q Hᵀ), and the
recursion sums to x = K z. This closed form is what runs. It is what the recursion would give had
it used the latest Q throughout; run step by step under a changing Q, x would wander without limit.
"""

from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from forecasters.jit import Array, Floats, Record, kernel, record
from forecasters.model import ModelDefinition
from forecasters.models.lags import dot, feed_back
from forecasters.models.sources import ZHOU
from forecasters.models.zhou.weights import (
    RShare,
    WaveletSettings,
    WeightsConstants,
    WeightsMemory,
    build_denoised,
    can_learn,
    observe,
    taps_of,
)

_FEW_SAMPLES = 10.0
HIGH = record(
    follows="?",  # the last interval's x is known
    rw_error="f8",  # x[0]
    kf_error="f8",  # x[1]
    of_errors="?",  # whether Q so far is of the errors themselves, or of their changes
    samples="f8",
    q00="f8",
    q01="f8",
    q11="f8",
)


class Hkf2Settings(WaveletSettings, frozen=True):
    """The defaults are those of the paper's experiment (§3.4)."""

    r_share: RShare = 0.0
    memory_days: Annotated[
        float, Meta(ge=0.1, le=3650, description="Days over which the high-level Q is averaged.")
    ] = 28.0
    limit_gain: Annotated[
        bool, Meta(description="Keep the forecast between the two that it blends. Paper: false.")
    ] = True
    q_of_changes: Annotated[
        bool,
        Meta(
            description="The high-level Q is the covariance of the errors' changes (§2.2), "
            "not of the errors themselves (§3.4)."
        ),
    ] = False


class Hkf2Constants(NamedTuple):
    low: WeightsConstants
    most_samples: float
    limit_gain: bool
    q_of_changes: bool


class Hkf2Memory(NamedTuple):
    high: Record
    low: WeightsMemory


def build(settings: Hkf2Settings, interval_s: int, leads: int) -> tuple[Hkf2Constants, Hkf2Memory]:
    constants, memory = build_denoised(settings, interval_s, leads)
    most_samples = settings.memory_days * 86400 / interval_s
    return (
        Hkf2Constants(constants, most_samples, settings.limit_gain, settings.q_of_changes),
        Hkf2Memory(np.zeros((), HIGH), memory),
    )


@kernel
def step(
    c: Hkf2Constants, memory: Hkf2Memory, now: Record, history: Array, forecast: Floats
) -> bool:
    high, low = memory.high, memory.low
    if high.of_errors == c.q_of_changes:
        # A stored Q of the other kind: trust both forecasts alike until a new one is estimated.
        high.of_errors, high.samples = not c.q_of_changes, min(high.samples, _FEW_SAMPLES)
        high.q01, high.q11 = 0.0, high.q00
    if can_learn(low, now):
        rw_error, kf_error = low.window[0] - now.count, now.count - dot(low.h, low.theta)
        if high.follows:  # Q is the covariance of w = xₜ, or of w = xₜ − xₜ₋₁; its mean is zero
            w0, w1 = rw_error, kf_error
            if c.q_of_changes:
                w0, w1 = w0 - high.rw_error, w1 - high.kf_error
            high.samples = min(high.samples + 1.0, c.most_samples)
            high.q00 += (w0 * w0 - high.q00) / high.samples
            high.q01 += (w0 * w1 - high.q01) / high.samples
            high.q11 += (w1 * w1 - high.q11) / high.samples
        high.rw_error, high.kf_error = rw_error, kf_error
    high.follows = can_learn(low, now)
    if not observe(c.low, low, now, 0.0, 0.0):
        return False

    hqh = high.q00 + 2.0 * high.q01 + high.q11
    gain = (high.q01 + high.q11) / hqh if hqh > 1e-9 else 0.0  # K[1]
    if c.limit_gain:
        gain = min(max(gain, 0.0), 1.0)
    taps = taps_of(c.low, low, 1.0 - gain)  # ŷ = kf + x[1] = kf + K[1] (rw − kf)
    taps[0] += gain
    for k in range(len(forecast)):
        forecast[k] = 0.0
    feed_back(taps, low.window, low.state.peak, forecast)
    return True


MODEL = ModelDefinition(
    name="hkf2",
    summary="H-KF²: wavelet-kalman with R = 0, corrected by how it differs from the random walk.",
    source=f"{ZHOU}, §2.2 and §3.4",
    settings=Hkf2Settings,
    build=build,
    step=step,
    former_defaults={"r_share": 0.5, "q_of_changes": True},
)
