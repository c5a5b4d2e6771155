"""The scale on which counts have about even noise, and small sums that kernels share."""

import math

from forecasters.jit import kernel

Z_OF_ZERO = math.sqrt(3 / 8)


@kernel
def to_z(count: float) -> float:
    """Anscombe's transform: a Poisson count has a standard deviation near 1/2 in z."""
    return math.sqrt(count + 3 / 8)


@kernel
def to_count(z: float) -> float:
    return z * z - 3 / 8 if z > Z_OF_ZERO + 1e-6 else 0.0


@kernel
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def gain(interval_s: float, half_life_min: float) -> float:
    """The share of each new value in a moving average with this half-life."""
    return 1 - math.pow(0.5, interval_s / (60 * half_life_min))
