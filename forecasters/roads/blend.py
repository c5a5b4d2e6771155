"""How far to trust the network that a road started with, beside the one that it has learnt.

Where jams recur, the learnt one is far better. Where they are rare it expects the last few to
repeat, and where there has been none it has forgotten what a jam does. So the two are mixed, and
in each `regime` the learnt one has to earn its share by its recent errors there.
"""

import math

from forecasters.jit import Array, kernel
from forecasters.roads.state import CONGESTED_BELOW

MEDIAN, CHANCE = range(2)
NEAR, FAR = 1, 4  # the knots whose forecasts decide the shares: 5 and 30 minutes ahead
_START_WEIGHT = 0.05  # of the belief that the learnt network deserves no share
_MEMORY_S, _MEMORY_OF_AGE = 14 * 86_400, 0.5  # a young network soon outgrows its first errors
_LEAST_ERROR = 0.02  # of free flow


@kernel
def _prior_share(sums: Array) -> float:
    return float(min(max((sums[0] + _START_WEIGHT) / (sums[1] + _START_WEIGHT), 0.0), 1.0))


@kernel
def prior_shares(sums: Array, knot: int) -> tuple[float, float]:
    """Of the median and of the chance. `sums` are one regime's."""
    part = min(max((knot - NEAR) / (FAR - NEAR), 0.0), 1.0)
    return (
        (1 - part) * _prior_share(sums[0, MEDIAN]) + part * _prior_share(sums[1, MEDIAN]),
        (1 - part) * _prior_share(sums[0, CHANCE]) + part * _prior_share(sums[1, CHANCE]),
    )


@kernel
def learn(sums: Array, issued: Array, actual: float, sensors: int) -> None:
    """Least squares. `issued` is [series, learnt or prior], and `actual` a share of free flow."""
    for series in (MEDIAN, CHANCE):
        learnt, apart = issued[series, 0], issued[series, 1] - issued[series, 0]
        if series == CHANCE:
            error, weight = (actual < CONGESTED_BELOW) - learnt, 1 / sensors
        else:
            # Weighed so that it is the absolute error that is least.
            error = actual - learnt
            missed = abs(error - _prior_share(sums[MEDIAN]) * apart)
            weight = 1 / (sensors * max(missed, _LEAST_ERROR))
        sums[series, 0] += weight * apart * error
        sums[series, 1] += weight * apart * apart


@kernel
def forget(sums: Array, elapsed_s: int, age_s: int) -> None:
    """`sums` are all of a road's, flat."""
    kept = math.exp(-abs(elapsed_s) / min(_MEMORY_S, _MEMORY_OF_AGE * age_s))
    for i in range(len(sums)):
        sums[i] = kept * sums[i] if abs(sums[i]) > 1e-9 else 0.0
