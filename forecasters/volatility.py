"""Trend and volatility at three time scales (Abouaïssa et al. 2016, §2.4 and §4.4).

At each scale the trend E(X) is the trailing mean of the flow, and vol = √E((X − E(X))²).
"""

import math

import numpy as np

from forecasters.jit import Array, Floats, Record, batch_kernel, kernel, record

WINDOWS_MIN = (100, 250, 500)
_LEAD_S, _SLOPE_S = 900, 1800
_DAMPING = 0.6  # volatility seldom keeps its slope for the whole lead

_SUM = record(total="f8", filled="i8")
_WINDOW = record(tick="i8", started="?")


def lead_s(interval_s: int) -> int:
    """How far ahead volatility is forecast: the whole intervals nearest to 15 minutes."""
    return max(round(_LEAD_S / interval_s), 1) * interval_s


def edges(interval_s: int) -> Array:
    """Where each window's ring starts and ends in the arrays that hold all three."""
    return np.cumsum([0, *(max(round(60 * w / interval_s), 2) for w in WINDOWS_MIN)], dtype="i8")


def new_state(interval_s: int) -> dict[str, Array]:
    ends, windows = edges(interval_s), len(WINDOWS_MIN)
    return {
        "clock": np.zeros((), _WINDOW),
        "flows": np.full(ends[-1], np.nan, "f4"),
        "flow_sums": np.zeros(windows, _SUM),
        "squares": np.full(ends[-1], np.nan, "f4"),
        "square_sums": np.zeros(windows, _SUM),
        "volatilities": np.full((windows, max(round(_SLOPE_S / interval_s), 2)), np.nan, "f4"),
    }


@kernel
def _slide(ring: Array, sums: Record, at: int, value: float) -> float:
    """Put `value`, or NaN for a gap, into a ring. Returns the ring's mean, or 0 if it is empty."""
    if not math.isnan(ring[at]):
        sums.total -= ring[at]
        sums.filled -= 1
    ring[at] = value
    if not math.isnan(value):
        sums.total += ring[at]
        sums.filled += 1
    if sums.filled <= 0:
        sums.total = 0.0
        return 0.0
    return float(max(sums.total, 0.0) / sums.filled)


@kernel
def _extrapolate(ring: Array, newest: int, ahead: float) -> float:
    """Equation (8), with a damped least-squares slope. Volatility is its own trend."""
    n = sum_t = sum_tt = sum_x = sum_tx = 0.0
    for j in range(len(ring)):
        if not math.isnan(ring[j]):
            t = j - newest if j <= newest else j - newest - len(ring)
            n += 1
            sum_t += t
            sum_tt += t * t
            sum_x += ring[j]
            sum_tx += t * np.float64(ring[j])
    slope = (n * sum_tx - sum_t * sum_x) / (n * sum_tt - sum_t * sum_t) if n > 1 else 0.0
    return float(max(ring[newest] + _DAMPING * slope * ahead, 0.0))


@batch_kernel
def measure(
    constants: tuple[Array, float, int],
    state: tuple[Array, ...],
    readings: Array,
    trend_veh_h: Floats,
    volatility_veh_h: Floats,
    forecast_veh_h: Floats,
    first: int,
) -> int:
    """A faulty reading counts as a gap. Stops early at state that is broken."""
    ends, to_veh_h, ahead = constants
    clocks, flows, flow_sums, squares, square_sums, volatilities = state
    for i in range(first, len(readings)):
        now = readings[i]
        row, clock = now.row, clocks[now.row]
        missed = now.tick - clock.tick - 1 if clock.started else 0
        clock.tick, clock.started = now.tick, True
        flow = now.count * to_veh_h if now.ok or now.closed_s else math.nan
        for w in range(len(WINDOWS_MIN)):
            flow_ring, square_ring = (
                flows[row, ends[w] : ends[w + 1]],
                squares[row, ends[w] : ends[w + 1]],
            )
            recent = volatilities[row, w]
            for tick in range(now.tick - min(missed, len(flow_ring)), now.tick):
                _slide(flow_ring, flow_sums[row, w], tick % len(flow_ring), math.nan)
                _slide(square_ring, square_sums[row, w], tick % len(flow_ring), math.nan)
                recent[tick % len(recent)] = math.nan
            at, newest = now.tick % len(flow_ring), now.tick % len(recent)
            trend = _slide(flow_ring, flow_sums[row, w], at, flow)
            volatility = math.sqrt(
                _slide(square_ring, square_sums[row, w], at, (flow - trend) ** 2)
            )
            recent[newest] = volatility
            volatility_veh_h[i, w] = volatility
            forecast_veh_h[i, w] = _extrapolate(recent, newest, ahead)
            if w == 0:
                trend_veh_h[i] = trend
            if not math.isfinite(trend + volatility + forecast_veh_h[i, w]):
                return i
    return len(readings)
