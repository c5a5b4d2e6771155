"""The daily shape that most roads share, for the times that a sensor has not seen yet.

It is scaled to the sensor's flow, and trusted as far as the sensor's readings follow it. So it is
soon set aside on a road that is unlike others, or whose time zone was not given.
"""

from typing import NamedTuple

import numpy as np

from forecasters.jit import Array, Record, kernel, record
from forecasters.scale import clip, to_z

# The flow in each hour over a workday's mean, on workdays, Saturdays and Sundays: the mean of five
# public data sets, which `python -m benchmarks.general_shape` prints. docs/models.md credits them.
SHARES = np.array([
    [0.22, 0.15, 0.13, 0.15, 0.24, 0.54, 1.11, 1.61, 1.63, 1.44, 1.31, 1.32,
     1.35, 1.36, 1.45, 1.59, 1.60, 1.59, 1.44, 1.12, 0.86, 0.77, 0.63, 0.39],
    [0.36, 0.25, 0.21, 0.16, 0.18, 0.29, 0.49, 0.71, 0.98, 1.20, 1.30, 1.34,
     1.38, 1.35, 1.34, 1.32, 1.34, 1.31, 1.24, 1.05, 0.84, 0.81, 0.74, 0.55],
    [0.36, 0.25, 0.18, 0.14, 0.14, 0.18, 0.28, 0.39, 0.58, 0.80, 0.97, 1.11,
     1.16, 1.21, 1.26, 1.32, 1.37, 1.28, 1.16, 0.97, 0.82, 0.68, 0.48, 0.33],
])  # fmt: skip
_MEMORY_S = 7 * 86_400
_NO_TRUST, _FULL_TRUST = 0.3, 0.7  # slopes of the sensor's flow, over its level, on the share

# Moving means that regress the count on the share.
FIT = record(seen_s="f8", share="f8", count="f8", share_squared="f8", count_by_share="f8")


class FittedShape(NamedTuple):
    """The general shape, as it applies to one sensor now."""

    shares: Array
    fit: Record
    trust: float
    interval_s: int


@kernel
def trust_of(fit: Record) -> float:
    """From 1, if the count has risen and fallen with the share, to 0 if it has hardly done so."""
    if not fit.count > 0:
        return 0.0
    variance = fit.share_squared - fit.share**2
    covariance = fit.count_by_share * fit.share / fit.count - fit.share**2  # of count / level
    prior = 0.01 * fit.share**2 * 3600 / fit.seen_s  # it is trusted until the share has varied
    slope = (covariance + prior) / (variance + prior)
    return clip((slope - _NO_TRUST) / (_FULL_TRUST - _NO_TRUST), 0.0, 1.0)


@kernel
def _share_at(shape: FittedShape, day: int, second: int) -> float:
    """For the middle of the interval that starts then, between the middles of two hours."""
    row, place = max(day - 4, 0), (second + shape.interval_s / 2) / 3600 + 23.5
    hour, fraction = int(place), place - int(place)
    before, after = shape.shares[row, hour % 24], shape.shares[row, (hour + 1) % 24]
    return float(before + fraction * (after - before))


@kernel
def z_at(shape: FittedShape, day: int, second: int) -> float:
    fit = shape.fit
    if shape.trust == 0:
        return to_z(fit.count)
    return to_z(fit.count * (1 + shape.trust * (_share_at(shape, day, second) / fit.share - 1)))


@kernel
def learn(shape: FittedShape, day: int, second: int, count: float) -> None:
    fit, share = shape.fit, _share_at(shape, day, second)
    fit.seen_s = min(fit.seen_s + shape.interval_s, _MEMORY_S)
    gain = shape.interval_s / fit.seen_s
    fit.share += gain * (share - fit.share)
    fit.count += gain * (count - fit.count)
    fit.share_squared += gain * (share**2 - fit.share_squared)
    fit.count_by_share += gain * (count * share - fit.count_by_share)
