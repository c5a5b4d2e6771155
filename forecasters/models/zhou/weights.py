"""The filter that Zhou and Bai build on: the weights Θ of the last n flows, as a random walk.

    Θₜ = Θₜ₋₁ + wₜ,  w ~ N(0, q I)        volₜ = Hₜ Θₜ + vₜ,  v ~ N(0, R)

H is a linear map of the trailing window: the flows themselves, or their wavelet approximation.
"""

import math
import warnings
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta, Struct

from forecasters import kalman
from forecasters.jit import Array, Floats, Record, kernel, record
from forecasters.models.lags import dot, feed_back, remember

PAPER_INTERVAL_S = 600
NOISE_MEMORY_S = 86400
# The estimate of q stays within this factor of where it started.
LOG_Q_RANGE = math.log(1e3)

STATE = record(
    held="i8",
    steps="f8",  # how many the running means cover
    peak="f8",
    step_variance="f8",
    log_q="f8",  # log(q / its setting)
    gradient_power="f8",
)

Lags = Annotated[int, Meta(ge=1, le=32, description="n, the readings that are weighed.")]
Level = Annotated[int, Meta(ge=0, le=5, description="Levels of detail removed; 0 removes none.")]
RShare = Annotated[
    float, Meta(ge=0, le=100, description="R, as a share of the variance of the steps. Paper: 0.")
]


class FilterSettings(Struct, frozen=True, forbid_unknown_fields=True):
    lags: Lags = 8
    p0: Annotated[float, Meta(gt=0, le=100, description="The weights' first variance.")] = 1e-2
    q: Annotated[
        float,
        Meta(ge=1e-12, le=1, description="Their drift, as a variance per 10 minutes. Bai: 0.01."),
    ] = 1e-6
    q_rate: Annotated[
        float, Meta(ge=0, le=1, description="How fast q is re-estimated; 0 holds it, as Bai does.")
    ] = 0.03
    r_share: RShare = 0.5


class WaveletSettings(FilterSettings, frozen=True):
    wavelet: Annotated[str, Meta(description="A discrete wavelet of PyWavelets.")] = "db4"
    level: Level = 1
    window: Annotated[
        int, Meta(ge=2, le=256, description="The trailing readings that are denoised.")
    ] = 16


class WeightsConstants(NamedTuple):
    smoother: Floats  # [n, window]: H = smoother · window
    q: float  # per interval
    q_rate: float
    r_share: float
    most_steps: float


class WeightsMemory(NamedTuple):
    state: Record
    window: Floats
    h: Floats
    theta: Floats
    p: Floats
    d_theta: Floats  # ∂Θ / ∂ log q
    d_p: Floats  # ∂P / ∂ log q


def approximation(wavelet: str, level: int, window: int) -> Floats:
    """The matrix that takes a window, newest first, to its wavelet approximation."""
    import pywt

    if wavelet not in pywt.wavelist(kind="discrete"):
        raise ValueError(f"{wavelet!r} is not a discrete wavelet; try db4, sym4 or haar.")
    # A window that is short for its level is all boundary, but so is the end that matters here.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        coarse, *details = pywt.wavedec(np.eye(window), wavelet, level=level, axis=0)
    smooth = pywt.waverec([coarse, *map(np.zeros_like, details)], wavelet, axis=0)
    return np.array(smooth[:window][::-1, ::-1], order="C")


def assemble(
    settings: FilterSettings, interval_s: int, smoother: Floats
) -> tuple[WeightsConstants, WeightsMemory]:
    n, share = settings.lags, interval_s / PAPER_INTERVAL_S
    constants = WeightsConstants(
        smoother=smoother[:n].copy(),
        q=settings.q * share,
        q_rate=settings.q_rate * math.sqrt(share),
        r_share=float(settings.r_share),
        most_steps=NOISE_MEMORY_S / interval_s,
    )
    return constants, WeightsMemory(
        state=np.zeros((), STATE),
        window=np.zeros(len(smoother)),
        h=np.zeros(n),
        theta=np.full(n, 1 / n),
        p=np.eye(n) * settings.p0,
        d_theta=np.zeros(n),
        d_p=np.zeros((n, n)),
    )


def build_denoised(
    settings: WaveletSettings, interval_s: int, leads: int
) -> tuple[WeightsConstants, WeightsMemory]:
    if settings.window < settings.lags:
        raise ValueError(f"window ({settings.window}) must be at least lags ({settings.lags}).")
    smoother = approximation(settings.wavelet, settings.level, settings.window)
    return assemble(settings, interval_s, smoother)


@kernel
def can_learn(memory: WeightsMemory, now: Record) -> bool:
    """Whether H is a full window that ends just before this reading."""
    return bool(now.gap == 0 and memory.state.held == len(memory.window))


@kernel
def observe(
    c: WeightsConstants, memory: WeightsMemory, now: Record, more_q: float, less_r: float
) -> bool:
    """Filter one reading, with Q + more_q·I and R − less_r. Returns whether the window is full."""
    state = memory.state
    q = c.q * math.exp(state.log_q)
    elapsed = min(now.gap + 1.0, c.most_steps)  # a day's drift is doubt enough after any gap
    for i in range(len(memory.theta)):
        memory.p[i, i] += (q + more_q) * elapsed  # P⁻ = P⁺ + Q
        memory.d_p[i, i] += q * elapsed
    if can_learn(memory, now):
        state.steps = min(state.steps + 1.0, c.most_steps)
        step = now.count - memory.window[0]
        state.step_variance += (step**2 - state.step_variance) / state.steps
        _update(c, memory, now.count, max(c.r_share * state.step_variance - less_r, 0.0))
    state.peak = max(state.peak, now.count)
    state.held = remember(memory.window, state.held, now.count, now.gap)
    for i in range(len(memory.h)):
        memory.h[i] = dot(memory.window, c.smoother[i])
    return bool(state.held == len(memory.window))


@kernel
def _update(c: WeightsConstants, memory: WeightsMemory, count: float, r: float) -> None:
    """The Kalman update, and its derivative in log q, down which q moves to lessen the error."""
    state, h, n = memory.state, memory.h, len(memory.h)
    error, d_error = count - dot(h, memory.theta), -dot(h, memory.d_theta)
    gain, d_ph = np.empty(n), np.empty(n)
    hph = kalman.update(memory.theta, memory.p, h, error, r, gain)
    if hph == 0.0:
        return

    for i in range(n):
        d_ph[i] = dot(h, memory.d_p[i])
    s, d_s = hph + r, dot(h, d_ph)
    for i in range(n):
        d_gain = (d_ph[i] - gain[i] * d_s) / s  # of K = P⁻Hᵀ / S
        memory.d_theta[i] += d_gain * error + gain[i] * d_error  # of Θ⁺ = Θ⁻ + K e
        for j in range(i + 1):
            memory.d_p[i, j] -= d_gain * gain[j] * s + gain[i] * d_ph[j]  # of P⁺ = P⁻ − K H P⁻
            memory.d_p[j, i] = memory.d_p[i, j]

    gradient = error * d_error
    state.gradient_power += (gradient**2 - state.gradient_power) / state.steps
    log_q = state.log_q - c.q_rate * gradient / math.sqrt(state.gradient_power + 1e-12)
    state.log_q = min(max(log_q, -LOG_Q_RANGE), LOG_Q_RANGE)


@kernel
def taps_of(c: WeightsConstants, memory: WeightsMemory, share: float) -> Floats:
    """A share of H Θ, as weights on the window itself."""
    taps = np.empty(len(memory.window))
    for j in range(len(taps)):
        taps[j] = 0.0
    for i in range(len(memory.theta)):
        weight = share * memory.theta[i]
        for j in range(len(taps)):
            taps[j] += weight * c.smoother[i, j]
    return taps


@kernel
def step(
    c: WeightsConstants, memory: WeightsMemory, now: Record, history: Array, forecast: Floats
) -> bool:
    if not observe(c, memory, now, 0.0, 0.0):
        return False
    for k in range(len(forecast)):
        forecast[k] = 0.0
    feed_back(taps_of(c, memory, 1.0), memory.window, memory.state.peak, forecast)
    return True
