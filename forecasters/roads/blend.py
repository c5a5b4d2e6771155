"""How far to trust the network that a road started with, beside the one that it has learnt.

Where jams recur, the learnt one is far better. Where they are rare and each has its own cause, it
expects the last few to repeat. So the two are mixed, by shares fitted to their recent errors.
"""

from forecasters.jit import Array, Record, kernel
from forecasters.roads.state import CONGESTED_BELOW, ROW_S

MEDIAN, CHANCE = range(2)
KNOT = 4  # whose forecasts decide the shares: half an hour ahead
_START_SHARE, _START_WEIGHT = 0.25, 1.0
_KEPT = 1 - ROW_S / (14 * 86_400)
_LEAST_ERROR = 0.02  # of free flow


@kernel
def prior_share(road: Record, series: int) -> float:
    fitted, weight = road.blend[series, 0], road.blend[series, 1]
    share = (fitted + _START_SHARE * _START_WEIGHT) / (weight + _START_WEIGHT)
    return float(min(max(share, 0.0), 1.0))


@kernel
def learn(road: Record, issued: Array, actual: float, sensors: int) -> None:
    """Least squares. `issued` is [series, learnt or prior], and `actual` a share of free flow."""
    for series in (MEDIAN, CHANCE):
        learnt, apart = issued[series, 0], issued[series, 1] - issued[series, 0]
        if series == CHANCE:
            error, weight = (actual < CONGESTED_BELOW) - learnt, 1 / sensors
        else:
            # Weighed so that it is the absolute error that is least.
            error = actual - learnt
            missed = abs(error - prior_share(road, MEDIAN) * apart)
            weight = 1 / (sensors * max(missed, _LEAST_ERROR))
        sums, kept = road.blend[series], 1 - (1 - _KEPT) / sensors
        sums[0] = kept * sums[0] + weight * apart * error
        sums[1] = kept * sums[1] + weight * apart * apart
