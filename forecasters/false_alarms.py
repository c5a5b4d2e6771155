"""A sensor's own threshold for structural changes, learnt from its false alarms.

Nobody tells a sensor which alarms were false, so a change that does not last counts as one. Each
raises the threshold for its direction a little, and more at its time of day. Time lowers both,
which balances at the rate of false alarms that is allowed.
"""

import math

from forecasters.jit import Record, kernel, record
from forecasters.scale import clip

RISE, DROP = range(2)

_WEEK_S = 7 * 86_400
_STEP, _HOUR_STEP = 0.1, 0.7  # of the threshold's logarithm, for each false alarm
_HOUR_MEMORY_DAYS = 14
_LEAST = (0.0, math.log(0.7))  # a steady road may find drops sooner; a rise is less urgent
_MOST = math.log(2)

# Logarithms of factors on the threshold, for rises and drops. Hours are in UTC.
LEARNT = record(overall=("f8", 2), by_hour=("f4", (2, 24)))


@kernel
def _hour(time_s: int) -> int:
    return time_s // 3600 % 24


@kernel
def factor(learnt: Record, side: int, time_s: int) -> float:
    return math.exp(learnt.overall[side] + learnt.by_hour[side, _hour(time_s)])


@kernel
def count(learnt: Record, side: int, opened_s: int) -> None:
    learnt.overall[side] = min(learnt.overall[side] + _STEP, _MOST)
    for hours, share in ((-1, 0.5), (0, 1.0), (1, 0.5)):
        learnt.by_hour[side, _hour(opened_s + 3600 * hours)] += share * _HOUR_STEP


@kernel
def pass_time(learnt: Record, time_s: int, interval_s: int, allowed_per_week: float) -> None:
    kept = math.exp(-min(interval_s / 3600, 1.0) / _HOUR_MEMORY_DAYS)  # an hour comes once a day
    for side in (RISE, DROP):
        lowered = learnt.overall[side] - _STEP * allowed_per_week * interval_s / _WEEK_S
        learnt.overall[side] = clip(lowered, _LEAST[side], _MOST)
        learnt.by_hour[side, _hour(time_s)] *= kept
