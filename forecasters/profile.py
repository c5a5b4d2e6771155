"""A sensor's usual flow by local time of day and kind of day, learnt online in z.

The table has decayed sums and weights for each slot of the day, in ten rows: the seven weekdays,
workdays, weekend days and all days.
"""

import math

import numpy as np

from forecasters.calendar import DAY_S
from forecasters.jit import Array, Record, kernel, record
from forecasters.scale import to_count

_WORKDAY, _WEEKEND, _ANY_DAY = 7, 8, 9
_SATURDAY = 5
_MAX_SLOTS = 288  # finer intervals share a slot, which bounds the state
_SMOOTHING_S = 900  # half the base of the triangular window
_WEEKLY_KEEP = 0.85  # of a weekday's past, each time that day comes round
_DAILY_KEEP = _WEEKLY_KEEP**0.4
_TYPE_PRIOR, _WEEKDAY_PRIOR = 0.05, 0.3  # in days: the pull of all days, and of the day's type

_CELL = record(total="f4", weight="f4")
GRID = record(
    interval_s="i8",
    share="f8",  # of its slot that one interval fills
    half_window="f8",  # in slots
    weekly_keep="f8",
    daily_keep="f8",
)


def slots_of(interval_s: int) -> int:
    return min(DAY_S // interval_s, _MAX_SLOTS)


def new_table(interval_s: int) -> Array:
    return np.zeros((_ANY_DAY + 1, slots_of(interval_s)), _CELL)


def grid_of(interval_s: int) -> tuple[float, ...]:
    """The fields of a `GRID`."""
    slot_s = DAY_S / slots_of(interval_s)
    share = interval_s / slot_s
    half_window = max(_SMOOTHING_S / slot_s, 1.0)
    return interval_s, share, half_window, _WEEKLY_KEEP**share, _DAILY_KEEP**share


@kernel
def _slot(table: Array, second: int) -> int:
    return int(second * table.shape[1] // DAY_S)


@kernel
def _add(cell: Record, keep: float, share: float, z: float) -> None:
    cell.total = keep * cell.total + share * z
    cell.weight = keep * cell.weight + share


@kernel
def learn(table: Array, grid: Record, second: int, day: int, z: float) -> None:
    slot = _slot(table, second)
    _add(table[day, slot], grid.weekly_keep, grid.share, z)
    _add(table[_WORKDAY if day < _SATURDAY else _WEEKEND, slot], grid.daily_keep, grid.share, z)
    _add(table[_ANY_DAY, slot], grid.daily_keep, grid.share, z)


@kernel
def demote(table: Array) -> None:
    """The road has changed: keep the old pattern only until there is anything newer."""
    for row in range(table.shape[0]):
        keep = 0.002 if row < _WORKDAY else 0.01
        for slot in range(table.shape[1]):
            cell = table[row, slot]
            if cell.weight > 1e-3:
                cell.total *= keep
                cell.weight *= keep


@kernel
def _shrunk(total: float, weight: float, prior: float, prior_weight: float) -> float:
    return (total + prior_weight * prior) / (weight + prior_weight)


@kernel
def read(table: Array, grid: Record, second: int, day: int, level_z: float, usual: Record) -> None:
    """Fill `usual`, a `HISTORY`. A time of day that was never seen gets `level_z`."""
    slots, slot = table.shape[1], _slot(table, second)
    same, other = (_WORKDAY, _WEEKEND) if day < _SATURDAY else (_WEEKEND, _WORKDAY)
    usual.second, usual.day = second, day
    usual.known = table[_ANY_DAY, slot].weight > 0
    if not usual.known:
        usual.z = usual.z_type = usual.z_other = usual.z_raw = usual.z_type_raw = level_z
        usual.count = to_count(level_z)
        return

    # An interval that fills only a part of its slot is read from where in the slot it lies.
    centre = float(slot)
    if grid.share < 0.9:
        centre = (second + grid.interval_s / 2) * slots / DAY_S - 0.5
    day_total = day_weight = same_total = same_weight = 0.0
    other_total = other_weight = 0.0
    for near in range(
        math.floor(centre - grid.half_window) + 1, math.ceil(centre + grid.half_window)
    ):
        closeness = 1 - abs(near - centre) / grid.half_window
        j = near + slots if near < 0 else near - slots if near >= slots else near
        day_total += closeness * table[day, j].total
        day_weight += closeness * table[day, j].weight
        same_total += closeness * table[same, j].total
        same_weight += closeness * table[same, j].weight
        other_total += closeness * table[other, j].total
        other_weight += closeness * table[other, j].weight
    z_any = (same_total + other_total) / (same_weight + other_weight)
    type_prior, weekday_prior = _TYPE_PRIOR * grid.half_window, _WEEKDAY_PRIOR * grid.half_window
    usual.z_type = _shrunk(same_total, same_weight, z_any, type_prior)
    usual.z_other = _shrunk(other_total, other_weight, z_any, type_prior)
    usual.z = _shrunk(day_total, day_weight, usual.z_type, weekday_prior)

    of_day, of_type, of_any = table[day, slot], table[same, slot], table[_ANY_DAY, slot]
    usual.z_type_raw = _shrunk(
        of_type.total, of_type.weight, of_any.total / of_any.weight, _TYPE_PRIOR
    )
    usual.z_raw = _shrunk(of_day.total, of_day.weight, usual.z_type_raw, _WEEKDAY_PRIOR)
    closest = of_day if of_day.weight > 0.1 else of_type if of_type.weight > 0.1 else of_any
    usual.count = to_count(closest.total / closest.weight)
