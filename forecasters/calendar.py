"""Local time of day and kind of day, as the integers that kernels work with."""

from collections.abc import Container, Iterable
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from forecasters.jit import Array, batch_kernel, kernel, record

DAY_S = 86_400
SUNDAY = 6

# One UTC day. A zone changes its clocks at most once in it.
_DAY = record(
    number="i8",  # days since 1970
    change_s="i8",  # the first moment at which the later offset holds
    offset_s="i4",
    later_offset_s="i4",
    kind="i1",  # of the local date with this number: its weekday, or SUNDAY on a holiday
)
_BLOCK_DAYS = 32
_DAYS_BEFORE, _DAYS_AFTER = 2, 7  # that a reading can reach: offsets, and 120 leads of an hour
_MAX_BLOCKS = 256
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Python's dates end at the years 1 and 9999. Times beyond take the nearest day that it has.
_FIRST_DAY, _LAST_DAY = -719_160, 2_932_894


def public_holidays(region: str, extra: Iterable[date] = ()) -> Container[date]:
    """Those of a country or a part of one, such as NL or US-CA, and any `extra` dates."""
    if not region:
        return frozenset(extra)
    import holidays  # slow to import

    country, _, part = region.partition("-")
    try:
        days = holidays.country_holidays(country.upper(), subdiv=part or None)
    except NotImplementedError:
        raise ValueError(f"No holidays are known for {region!r}. Try 'NL' or 'US-CA'.") from None
    days.update(list(extra))
    return days


class Calendar:
    """The road's time zone, and the local dates on which traffic is like a Sunday's.

    It owns a table of the days met so far, which a bank asks for in each step.
    """

    def __init__(self, zone: str = "UTC", holidays: Container[date] = ()) -> None:
        self.zone = ZoneInfo(zone)
        self._holidays = holidays
        self._blocks: dict[int, Array] = {}
        self._days: Array = np.zeros(0, _DAY)

    def days(self, start_s: Array) -> Array:
        """A table for `find_day` and `local_time` that covers these times and their leads."""
        if not _covers(self._days, start_s):
            numbers = np.unique(start_s // DAY_S)
            reach = np.concatenate([numbers - _DAYS_BEFORE, numbers + _DAYS_AFTER])
            needed = set((reach // _BLOCK_DAYS).tolist())
            kept = needed | set(self._blocks) if len(self._blocks) < _MAX_BLOCKS else needed
            self._blocks = {
                b: self._blocks[b] if b in self._blocks else self._block(b) for b in sorted(kept)
            }
            self._days = np.concatenate(list(self._blocks.values()), dtype=_DAY)
        return self._days

    def _block(self, block: int) -> Array:
        numbers = range(block * _BLOCK_DAYS, (block + 1) * _BLOCK_DAYS)
        return np.array([self._day(number) for number in numbers], _DAY)

    def _day(self, number: int) -> tuple[int, int, int, int, int]:
        known = min(max(number, _FIRST_DAY), _LAST_DAY)
        before_s, change_s = known * DAY_S, (known + 1) * DAY_S
        offset_s, later_offset_s = self._offset_s(before_s), self._offset_s(change_s)
        while offset_s != later_offset_s and change_s - before_s > 1:
            middle_s = (before_s + change_s) // 2
            if self._offset_s(middle_s) == offset_s:
                before_s = middle_s
            else:
                change_s = middle_s
        day = _EPOCH.date() + timedelta(days=known)
        kind = SUNDAY if day in self._holidays else day.weekday()
        return number, change_s, offset_s, later_offset_s, kind

    def _offset_s(self, time_s: int) -> int:
        offset = (_EPOCH + timedelta(seconds=time_s)).astimezone(self.zone).utcoffset()
        return int(offset.total_seconds()) if offset else 0


@kernel
def find_day(days: Array, time_s: int) -> int:
    """The index of the first day in the table that ends after `time_s`."""
    number, low, high = time_s // DAY_S, 0, len(days)
    while low < high:
        middle = (low + high) >> 1
        if days[middle].number < number:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def local_time(days: Array, near: int, time_s: int) -> tuple[int, int]:
    """The second of the local day and the kind of day. `near` is the reading's `find_day`."""
    index_of_1970 = near - days[near].number
    day = days[index_of_1970 + time_s // DAY_S]
    local_s = time_s + (day.offset_s if time_s < day.change_s else day.later_offset_s)
    return local_s % DAY_S, days[index_of_1970 + local_s // DAY_S].kind


@batch_kernel
def _covers(days: Array, start_s: Array) -> bool:
    span = _DAYS_BEFORE + _DAYS_AFTER
    for time_s in start_s:
        first = find_day(days, time_s - _DAYS_BEFORE * DAY_S)
        if first + span >= len(days) or days[first + span].number != time_s // DAY_S + _DAYS_AFTER:
            return False
    return True
