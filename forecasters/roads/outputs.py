"""What the network's outputs mean, and the gradient of their loss.

For each knot it gives the weights of a few simple forecasts, rather than a speed, so that it does
no wild thing on a road that it does not know yet.
"""

import math

from forecasters.jit import Array, Record, kernel
from forecasters.roads.history import STEP
from forecasters.roads.inputs import usual_or_slow
from forecasters.roads.network import PER_KNOT
from forecasters.roads.state import CONGESTED_BELOW

SHIFT, TO_USUAL, WITH_USUAL, TO_SLOW, BELOW, ABOVE, ODDS = range(PER_KNOT)
_SHIFT, _WIDTH, _ODDS_SLOPE = 0.15, 0.04, 12.0
_SMOOTH_WITHIN = 0.01  # of free flow: smaller errors count as squares
_BAND_LOSS, _ODDS_LOSS = 0.05, 0.2  # beside the median's
TAIL = 0.1  # on each side of the band


@kernel
def _terms(now: Record, then: Record) -> tuple[float, float, float, float]:
    level, usual = now.level * STEP, usual_or_slow(then, now)
    change = usual - now.usual * STEP if now.usual_days and then.usual_days else 0.0
    return level, usual - level, change, now.slow * STEP - level


@kernel
def read(y: Array, knot: int, now: Record, then: Record) -> tuple[float, float, float, float]:
    """The median as a share of free flow, the band's reach below and above, and the log-odds."""
    at = knot * PER_KNOT
    level, to_usual, with_usual, to_slow = _terms(now, then)
    median = level + _SHIFT * y[at + SHIFT] + to_usual * y[at + TO_USUAL]
    median += with_usual * y[at + WITH_USUAL] + to_slow * y[at + TO_SLOW]
    odds = plain_odds(median) + 2 * y[at + ODDS]
    return median, _reach(y[at + BELOW]), _reach(y[at + ABOVE]), odds


@kernel
def _reach(output: float) -> float:
    """Positive, and like an exponential for small widths, but cheaper."""
    root = output + math.sqrt(output * output + 1)
    return _WIDTH * root


@kernel
def plain_odds(share: float) -> float:
    """The log-odds of congestion from the median alone."""
    return _ODDS_SLOPE * (CONGESTED_BELOW - share)


@kernel
def chance(odds: float) -> float:
    return 1 / (1 + math.exp(-odds))


@kernel
def set_gradient(d: Array, y: Array, knot: int, now: Record, then: Record, actual: float) -> None:
    """Absolute error for the median, pinball loss for the band, and log loss for the odds."""
    at = knot * PER_KNOT
    median, below, above, odds = read(y, knot, now, then)
    _, to_usual, with_usual, to_slow = _terms(now, then)
    sign = min(max((median - actual) / _SMOOTH_WITHIN, -1.0), 1.0)
    d[at + SHIFT], d[at + TO_USUAL] = sign * _SHIFT, sign * to_usual
    d[at + WITH_USUAL], d[at + TO_SLOW] = sign * with_usual, sign * to_slow
    d[at + BELOW] = _BAND_LOSS * (TAIL - (actual < median - below))
    d[at + ABOVE] = _BAND_LOSS * (TAIL - (actual > median + above))
    d[at + ODDS] = _ODDS_LOSS * (chance(odds) - (actual < CONGESTED_BELOW))
