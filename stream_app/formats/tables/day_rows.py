"""Step 2, continued: a table whose columns are the times of a day, or of half a day."""

import re
from collections import defaultdict
from dataclasses import replace

import polars as pl

from stream_app.formats.read_report import Unreadable, listed, quoted
from stream_app.formats.rows import COUNT
from stream_app.formats.tables.columns import is_clock
from stream_app.formats.tables.grid import cell_text
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import Channel, TableLayout
from stream_app.formats.tables.names import words
from stream_app.formats.tables.times import DAY_S, clocks

_NOON_S = DAY_S // 2
_HALF_DAYS = "each row holds half a day. Say which half in a column of AM and PM."
_SLOTS_A_DAY = (24, 48, 96, 144, 288)
_NUMBERED = re.compile(r"([a-z ]*)(\d{1,4})(?: (?:to )?\d{1,4})?(?: ?h| uhr)?")


def layout(found: TableLayout, header: TableHead) -> TableLayout | None:
    if found.clock or (len(found.date) == 1 and not header.columns[found.date[0]].holds_days):
        return None
    if not (after_s := slots(header)):
        return None
    channels = [Channel(at, after_s=after_s[at]) for at in sorted(after_s, key=after_s.__getitem__)]
    found = replace(found, name="a table with one row a day", channels=channels, per_s=COUNT)
    last_s, half = max(after_s.values()), _half(header)
    if half is None or last_s > _NOON_S:
        return replace(found, ends=last_s == DAY_S, end=None)
    letter = cell_text(half).str.normalize("NFKC").str.head(1).str.to_lowercase()
    clock = letter.replace_strict({"a": "0:00", "p": "12:00"}, default=None)
    first = quoted(header.names[found.values[0]])
    found.assumed.append(f"{first} is the first period of each half of the day")
    ends = last_s == _NOON_S and 0 < channels[0].after_s <= 3600  # 1:00 to 12:00
    return replace(found, ends=ends, end=None, derived={"clock": clock})


def slots(header: TableHead) -> dict[int, int]:
    """By column, the time of day that heads it: 07:15; h0 to h23; 00-01 to 23-24; 1 to 96."""
    labels = {at: name for at, name in enumerate(header.names) if is_clock(name)}
    return _by_clock(labels, header) if len(labels) >= 4 else _by_number(header)


def _by_clock(labels: dict[int, str], header: TableHead) -> dict[int, int]:
    after_s = clocks(pl.Series(list(labels.values())))["wall_s"]
    if after_s.null_count() or after_s.n_unique() < len(labels):
        raise Unreadable(f"the times of day {listed(labels.values())} cannot be told apart.")
    if after_s[0] // 3600 == 12 and after_s[-1] < _NOON_S and (after_s < 13 * 3600).all():
        if _half(header) is None:  # 12:00, 1:00 and so on
            raise Unreadable(_HALF_DAYS)
        after_s %= _NOON_S
    return dict(zip(labels, after_s, strict=True))


def _by_number(header: TableHead) -> dict[int, int]:
    runs: dict[str, dict[int, int]] = defaultdict(dict)
    for at, name in enumerate(header.names if header.has_names else ()):
        if match := _NUMBERED.fullmatch(words(name[:100])):
            runs[match[1].strip()][at] = int(match[2])
    for prefix, run in runs.items():
        if all(n % 100 == 0 for n in run.values()):  # 0000, 0100
            run = {at: n // 100 for at, n in run.items()}
        first, length = min(run.values()), len(run)
        if first >= 2 or max(run.values()) != first + length - 1:
            continue
        if length in _SLOTS_A_DAY:
            return {at: (n - first) * DAY_S // length for at, n in run.items()}
        if length == 12 and _half(header) is not None:
            first = 0 if next(iter(run.values())) == 12 else first  # 12, 1, 2 and so on
            return {at: (n - first) % 12 * 3600 for at, n in run.items()}
        if length == 12 and prefix.startswith("h"):
            raise Unreadable(f"{_HALF_DAYS} Or give --wide if each column is a sensor.")
    return {}


def _half(header: TableHead) -> int | None:
    """The column that says AM or PM."""
    return next((column.at for column in header.columns if column.holds_halves), None)
