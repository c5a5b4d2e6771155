"""The kinds of traffic for which a road keeps its errors apart.

A road that has only flowed freely has learnt nothing about a standstill, and its daily jam says
little about one at another place or hour.
"""

from forecasters.jit import Array, Record, kernel
from forecasters.roads.history import STEP

_FREE, _SLOW, _CRAWL = 0.65, 0.35, 0.15  # of free flow; under the last, traffic stands
_DEPTHS = 4
_BELOW_USUAL = 0.3  # of free flow
_AHEAD = 2  # sensors, whose jam may soon be here
_LONGER_THAN_USUAL = 1.4


@kernel
def of_sensor(cells: Array, s: int) -> int:
    """How slow it is, and whether it or the road just ahead is far slower than usual."""
    level, unusual = cells[s].level * STEP, False
    for ahead in range(s, min(s + _AHEAD + 1, len(cells))):
        unusual |= _unusual(cells[ahead])
    return int(level < _FREE) + int(level < _SLOW) + int(level < _CRAWL) + _DEPTHS * unusual


@kernel
def _unusual(cell: Record) -> bool:
    usual = cell.usual * STEP if cell.usual_days else 1.0
    return bool(cell.level * STEP < min(_FREE, usual - _BELOW_USUAL))


@kernel
def of_trip(instantaneous_s: float, usual_s: float) -> int:
    return int(instantaneous_s > _LONGER_THAN_USUAL * usual_s)
