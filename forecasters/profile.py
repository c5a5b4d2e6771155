"""A sensor's usual flow by local time of day and kind of day, learnt online in z.

The shape of the day comes from all workdays, or all weekend days, slot by slot. One weekday has
far fewer readings, so only its broad departure from that shape is trusted: that is kept at knots
half an hour apart. Every cell is a decayed sum and its weight, in days.
"""

import math

import numpy as np

from forecasters.calendar import DAY_S, SUNDAY
from forecasters.general_shape import FittedShape, z_at
from forecasters.jit import Array, Record, kernel, record
from forecasters.scale import Z_OF_ZERO, clip, to_count

# Rows 0 to 6 are the weekdays. Only the knots have the two rows of spread.
_WORKDAY, _WEEKEND, _TO_SPREAD = 7, 8, 2
_SATURDAY = 5
_MAX_SLOTS, _MAX_SPANS = 288, 48  # finer intervals share a slot, which bounds the state
_SMOOTHING_S = 900  # half the base of the triangular window
_WEEKLY_LOSS, _DAILY_LOSS = 0.06, 0.05  # of a cell's past, for each day that it learns

# In days: how hard a mean is drawn to a broader one. Saturday and Sunday differ more than workdays.
_TYPE_PRIOR, _WORKDAY_PRIOR, _WEEKEND_PRIOR, _SPREAD_PRIOR = 0.03, 1.5, 0.25, 1.0
_GENERAL_PRIOR, _FAMILIAR_DAYS = 0.2, 0.7
_OWN_SHAPE = 0.7  # the part of a road's departure from the general shape that other days share

_CELL = record(total="f4", weight="f4")
GRID = record(
    interval_s="i8",
    share="f8",  # of its slot that one interval fills
    half_window="f8",  # in slots
    detail="f8",  # how much of what the smoothing removes is put back
)
PENDING_UPDATE = record(
    z="f4", abs_error="f4", second="i4", day="i1"
)  # abs_error: |z − usual z|, or NaN


def _slots(interval_s: int) -> int:
    return min(DAY_S // interval_s, _MAX_SLOTS)


def new_slots(interval_s: int) -> Array:
    return np.zeros((_WEEKEND + 1, _slots(interval_s)), _CELL)


def new_knots(interval_s: int) -> Array:
    return np.zeros((_WEEKEND + _TO_SPREAD + 1, min(_slots(interval_s), _MAX_SPANS) + 1), _CELL)


def grid_of(interval_s: int) -> tuple[float, ...]:
    """The fields of a `GRID`."""
    slot_s = DAY_S / _slots(interval_s)
    return interval_s, interval_s / slot_s, max(_SMOOTHING_S / slot_s, 1.5), min(slot_s / 2700, 0.9)


@kernel
def _types(day: int) -> tuple[int, int]:
    """The rows of this day's type and of the other."""
    return (_WORKDAY, _WEEKEND) if day < _SATURDAY else (_WEEKEND, _WORKDAY)


@kernel
def _between(knots: Array, second: int) -> tuple[int, float]:
    """The knot at or before a time, and how far the time is on the way to the next."""
    place = second * (knots.shape[1] - 1) / DAY_S
    return int(place), place - int(place)


@kernel
def _add(cell: Record, loss: float, share: float, value: float) -> None:
    cell.total += share * (value - loss * cell.total)
    cell.weight += share * (1 - loss * cell.weight)


@kernel
def learn(slots: Array, knots: Array, grid: Record, update: Record) -> None:
    if not (0 <= update.second < DAY_S and 0 <= update.day < _WORKDAY):
        return  # it was stored, and must not index outside the tables if it was damaged
    slot, same = update.second * slots.shape[1] // DAY_S, _types(update.day)[0]
    _add(slots[update.day, slot], _WEEKLY_LOSS, grid.share, update.z)
    _add(slots[same, slot], _DAILY_LOSS, grid.share, update.z)
    before, fraction = _between(knots, update.second)
    for knot, closeness in ((before, 1 - fraction), (before + 1, fraction)):
        share = closeness * grid.interval_s * (knots.shape[1] - 1) / DAY_S
        _add(knots[update.day, knot], _WEEKLY_LOSS, share, update.z)
        _add(knots[same, knot], _DAILY_LOSS, share, update.z)
        if not math.isnan(update.abs_error):
            _add(knots[same + _TO_SPREAD, knot], _DAILY_LOSS, share, update.abs_error)


@kernel
def discount(table: Array) -> None:
    """The road has changed: keep the old pattern only until there is anything newer."""
    for row in range(table.shape[0]):
        keep = 0.002 if row < _WORKDAY else 0.01
        for column in range(table.shape[1]):
            cell = table[row, column]
            if cell.weight > 1e-3:
                cell.total *= keep
                cell.weight *= keep


@kernel
def _shrunk(total: float, weight: float, prior: float, prior_weight: float) -> float:
    return (total + prior_weight * prior) / (weight + prior_weight)


@kernel
def _interpolate(knots: Array, row: int, before: int, fraction: float) -> tuple[float, float]:
    a, b = knots[row, before], knots[row, before + 1]
    return a.total + fraction * (b.total - a.total), a.weight + fraction * (b.weight - a.weight)


@kernel
def _smooth(slots: Array, grid: Record, second: int, day: int) -> tuple[float, float, float, float]:
    """The total and weight of this day's type, then of the other, through a triangular window."""
    count, (same, other) = slots.shape[1], _types(day)
    # An interval that fills only a part of its slot is read from where in the slot it lies.
    centre = float(second * count // DAY_S)
    if grid.share < 0.9:
        centre = (second + grid.interval_s / 2) * count / DAY_S - 0.5
    same_total = same_weight = other_total = other_weight = 0.0
    reach = grid.half_window
    for near in range(math.floor(centre - reach) + 1, math.ceil(centre + reach)):
        closeness = 1 - abs(near - centre) / reach
        j = near + count if near < 0 else near - count if near >= count else near
        same_total += closeness * slots[same, j].total
        same_weight += closeness * slots[same, j].weight
        other_total += closeness * slots[other, j].total
        other_weight += closeness * slots[other, j].weight
    return same_total / reach, same_weight / reach, other_total / reach, other_weight / reach


@kernel
def _guess(knots: Array, general: FittedShape, usual: Record, z_any: float) -> tuple[float, float]:
    """For days that were seldom seen: this type's z, and this weekday's as a ratio to it.

    They follow the general shape, with a part of how the days that were seen depart from it.
    """
    before, fraction = _between(knots, usual.second)
    workdays = _interpolate(knots, _WORKDAY, before, fraction)[1]
    saturdays = _interpolate(knots, _SATURDAY, before, fraction)[1]
    sundays = _interpolate(knots, SUNDAY, before, fraction)[1]
    workday = z_at(general, 0, usual.second)
    saturday = z_at(general, _SATURDAY, usual.second)
    sunday = z_at(general, SUNDAY, usual.second)
    today = workday if usual.day < _SATURDAY else saturday if usual.day == _SATURDAY else sunday
    weekend_total, weekend_days = saturdays * saturday + sundays * sunday, saturdays + sundays
    of_type = today if usual.day < _SATURDAY else _shrunk(weekend_total, weekend_days, today, 0.01)
    seen = _shrunk(workdays * workday + weekend_total, workdays + weekend_days, today, 0.01)
    kept = 1 - general.trust * (1 - _OWN_SHAPE)
    return of_type + kept * (z_any - seen), today / of_type


@kernel
def read(
    slots: Array,
    knots: Array,
    grid: Record,
    general: FittedShape,
    level_z: float,
    noise: float,
    usual: Record,
) -> None:
    """Fill a `HISTORY` whose time is set. A time of day that was never seen gets `level_z`."""
    second, day = usual.second, usual.day
    slot, (same, other) = second * slots.shape[1] // DAY_S, _types(day)
    of_day, of_type, of_other = slots[day, slot], slots[same, slot], slots[other, slot]
    any_weight = of_type.weight + of_other.weight
    usual.known, usual.days = any_weight > 0, of_type.weight
    usual.general = z_at(general, day, second) if general.fit.seen_s > 0 else level_z
    if not usual.known:
        usual.z, usual.count, usual.spread = level_z, to_count(level_z), noise
        usual.detail = usual.broad = usual.weekday = usual.other = 0.0
        usual.familiar = False
        return

    before, fraction = _between(knots, second)
    day_total, day_weight = _interpolate(knots, day, before, fraction)
    alike_days = of_type.weight if same == _WORKDAY else day_weight
    usual.familiar = alike_days > _FAMILIAR_DAYS

    same_total, same_weight, other_total, other_weight = _smooth(slots, grid, second, day)
    smooth_any = (same_total + other_total) / (same_weight + other_weight)
    guess, weekday_ratio, prior = smooth_any, 1.0, _TYPE_PRIOR
    unseen = 1 - alike_days  # until one such day has been seen, the general shape has a say
    if unseen > 0:
        guess, weekday_ratio = _guess(knots, general, usual, smooth_any)
        guess = smooth_any + unseen * (guess - smooth_any)
        weekday_ratio = 1 + unseen * (weekday_ratio - 1)
        prior += unseen * general.trust * _GENERAL_PRIOR
    z_type = _shrunk(same_total, same_weight, guess, prior)
    z_other = _shrunk(other_total, other_weight, smooth_any, _TYPE_PRIOR)
    z_any = (of_type.total + of_other.total) / any_weight
    usual.detail = _shrunk(of_type.total, of_type.weight, guess, prior) - z_type

    total, weight = _interpolate(knots, same, before, fraction)
    broad = total / weight if weight > 0 else z_type
    usual.broad = _shrunk(total, weight, guess, prior) - z_type
    prior = _WORKDAY_PRIOR if same == _WORKDAY else _WEEKEND_PRIOR
    usual.weekday = _shrunk(day_total, day_weight, broad * weekday_ratio, prior) - broad
    total, weight = _interpolate(knots, same + _TO_SPREAD, before, fraction)
    usual.spread = clip(_shrunk(total, weight, 1.5 * noise, _SPREAD_PRIOR), 0.05, 1e5)

    usual.z = max(z_type + grid.detail * usual.detail + usual.weekday, Z_OF_ZERO)
    usual.other = z_other - z_type - usual.weekday
    closest = of_day if of_day.weight > 0.1 else of_type
    usual.count = to_count(closest.total / closest.weight if closest.weight > 0.1 else z_any)
