"""What the network is shown: a sensor's recent past, its neighbours', and what is usual ahead."""

import math

from forecasters.calendar import DAY_S
from forecasters.jit import Array, Record, kernel
from forecasters.roads.history import DAY_STEP, FINE_STEP, MIDDLE, STEP
from forecasters.roads.state import CONGESTED_BELOW, KNOTS

_NEAR, _FAR = 3, 10  # sensors each way that are shown one by one, and as a mean


@kernel
def usual_or_slow(then: Record, now: Record) -> float:
    """The usual speed in `then`, or the recent one where none is known."""
    return float(then.usual if then.usual_days else now.slow) * STEP


@kernel
def _apart(a: int, b: int) -> float:
    return (float(a) - float(b)) * STEP


@kernel
def _stretched(difference: float) -> float:
    """Small differences made visible, and large ones kept in bounds."""
    return 10 * difference / (1 + 3 * abs(difference))


@kernel
def cut(
    x: Array, cells: Array, s: int, ahead: Array, row: Record, place: Record, interval_s: int
) -> None:
    """Fill `x` for sensor `s`. `cells` is the road at `row`; `ahead` has the usual at each knot."""
    own = cells[s]
    level, usual = own.level * STEP, usual_or_slow(own, own)
    angle = 2 * math.pi * row.second / DAY_S
    sine, cosine, workday = math.sin(angle), math.cos(angle), row.kind < 5
    x[0] = 3 * (level - 0.85)
    x[1] = min(max(8 * (CONGESTED_BELOW + 0.1 - level), -1.0), 1.0) + 1
    x[2] = _stretched(_apart(own.speed, own.level))
    x[3] = _stretched(_apart(own.level, own.earlier))
    x[4] = _stretched(_apart(own.level, own.slow))
    x[5] = _stretched(level - usual)
    x[6] = 15 * FINE_STEP * (float(own.drift) - MIDDLE)
    x[7] = _stretched(own.noise * FINE_STEP)
    x[8] = 3 * (own.flow * STEP - 0.55)
    x[9] = _stretched(_apart(own.surplus, MIDDLE))
    x[10] = _stretched(_apart(own.flow, own.usual_flow)) if own.usual_days else 0.0
    x[11] = 2 * own.usual_congested * STEP
    x[12] = 1 - min(ahead[KNOTS - 3].usual_days / (3 * DAY_STEP), 1.0)
    x[13] = own.filled
    x[14], x[15] = sine, cosine
    x[16], x[17] = 2 * sine * cosine * workday, (cosine * cosine - sine * sine) * workday
    x[18], x[19] = not workday, (row.kind - 2) / 3 * workday
    x[20] = math.log(interval_s / 300) / 2
    x[21], x[22] = place.gaps[0], place.gaps[1]
    at = 23
    for knot in (1, 3, 4, 5, 6, 7):
        x[at] = _stretched(usual_or_slow(ahead[knot], own) - usual)
        at += 1
    for knot in (3, 4, 6):
        then = ahead[knot]
        x[at] = 2 * then.usual_congested * STEP
        x[at + 1] = 4 * _apart(then.usual_flow, own.flow) if then.usual_days else 0.0
        at += 2
    x[at] = _stretched(level - 0.95)
    at += 1
    for side in (-1, 1):
        for away in range(1, _NEAR + 1):
            other = cells[min(max(s + side * away, 0), len(cells) - 1)]
            x[at] = 0.7 * _stretched(_apart(other.level, own.level))
            x[at + 1] = _stretched(_apart(other.level, other.earlier))
            x[at + 2] = 0.7 * _stretched(other.level * STEP - usual_or_slow(other, other))
            x[at + 3] = 2 * (other.flow * STEP - 0.55)
            at += 4
        speed = trend = unusual = surplus = flow = count = 0.0
        slowest = level
        for index in range(s, min(max(s + side * _FAR, 0), len(cells) - 1) + side, side):
            other = cells[index]
            count += 1
            speed += other.level * STEP
            slowest = min(slowest, other.level * STEP)
            trend += _apart(other.level, other.slow)
            unusual += other.level * STEP - usual_or_slow(other, other)
            surplus += _apart(other.surplus, MIDDLE)
            flow += _apart(other.flow, other.usual_flow) if other.usual_days else 0.0
        x[at], x[at + 1] = 3 * (speed / count - 0.85), 3 * (slowest - 0.75)
        x[at + 2], x[at + 3] = _stretched(trend / count), _stretched(unusual / count)
        x[at + 4], x[at + 5] = _stretched(surplus / count), _stretched(flow / count)
        at += 6
