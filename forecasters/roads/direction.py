"""Whether a road's sensors are listed in the order that traffic passes them."""

import math

import numpy as np

from forecasters.jit import Array

_SLOW = 0.7  # of free flow
_LAG_S = 300
_FEWEST_INTERVALS = 30


def upstream_evidence(start_s: Array, share: Array, interval_s: int) -> float:
    """How surely changes of slow traffic run from later sensors to earlier ones, as they should.

    `share` is [interval, sensor], of free flow, and NaN where unobserved. The result is in standard
    errors: well above 0 for the right order, and as far below it for the reverse.
    """
    lag = max(1, round(_LAG_S / interval_s))
    unbroken = (start_s[lag:] - start_s[:-lag] == lag * interval_s)[:, None]
    change = np.where(unbroken, share[lag:] - share[:-lag], np.nan)
    slow = np.fmin(share[lag:], share[:-lag]) < _SLOW
    before, after = change[:-lag], change[lag:]
    # How far each sensor's change foretells that of the one before it, less the reverse.
    lead = before[:, 1:] * after[:, :-1] - before[:, :-1] * after[:, 1:]
    in_queue = slow[:-lag, 1:] | slow[:-lag, :-1] | slow[lag:, 1:] | slow[lag:, :-1]
    # Pairs share their sensors, and overlapping changes their readings, so neither is a sample.
    samples = np.nansum(lead * in_queue, axis=1, dtype=float)[::lag]
    samples = samples[samples != 0]
    if len(samples) < _FEWEST_INTERVALS:
        return 0.0
    return float(samples.sum() / math.sqrt((samples**2).sum()))
