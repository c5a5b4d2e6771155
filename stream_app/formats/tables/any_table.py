"""Any table: one row a reading, one column a lane or a sensor, or one row a day."""

import re
from dataclasses import replace

import polars as pl

from stream_app.formats.options import FileOptions
from stream_app.formats.read_report import Unreadable, Unrecognised, listed, quoted
from stream_app.formats.rows import COUNT, HOURLY, UNSTATED
from stream_app.formats.tables import columns, times
from stream_app.formats.tables.header import TableHead, is_date
from stream_app.formats.tables.layout import Channel, TableLayout

_CLOCK_LABEL = re.compile(r"(1899-\S+ )?\d\d?(:\d\d|\s*[ap]m)[\d:\sapm–-]*", re.IGNORECASE)
_NUMBERED_LABEL = re.compile(r"([a-z]*)0*(\d{1,3})")
_SLOTS_A_DAY = (24, 48, 96, 144, 288)
_CLASSES = re.compile(
    r"\b(cars?|trucks?|bus(es)?|bikes?|lorr(y|ies)|[hl]gvs?|vans?|[lp]kw|class)\b"
)


def layout(header: TableHead, options: FileOptions) -> TableLayout:
    if sum(map(is_date, header.grid.head[0])) > max(3, len(header.grid.head[0]) / 2):
        raise Unreadable("its times run across the columns. Transpose it, so that they run down.")
    if any(map(is_date, header.names)) and not options.time_field:
        raise Unrecognised("it has no header. Add a first row such as sensor_id,timestamp,count.")
    if not any(any(row) for row in header.grid.head[header.row + 1 :]):
        raise Unrecognised("it has a header and no rows below it.")
    found = columns.with_time(TableLayout("a table", [], ()), header, options)
    found = columns.with_interval(columns.with_identity(found, header), header)
    found = columns.overridden(found, header, _placing(options))
    if options.value_field:
        return found
    if options.wide:
        return _wide(found, header, _spare(found, header, any_name=True))
    return _day_rows(found, header) or _by_name(found, header) or _unnamed(found, header)


def _placing(options: FileOptions) -> FileOptions:
    """The flags that bear on which columns are left for vehicles."""
    return FileOptions(
        time_field=options.time_field,
        sensor_field=options.sensor_field,
        lane_field=options.lane_field,
        interval_field=options.interval_field,
    )


def _spare(found: TableLayout, header: TableHead, any_name: bool = False) -> list[int]:
    """The named columns that have no role yet."""
    taken = {*found.date, *found.clock, *found.sensor, *found.parts, found.end, found.interval}
    roles = ("", "sensor", "count", "flow") if any_name else ("", "sensor")
    return [
        at
        for at, name in enumerate(header.names)
        if name
        and at not in taken
        and at not in found.qualifiers
        # A sensor may be called N or D, which elsewhere stand for a count or a day.
        and (header.meanings[at].role in roles or len(name) == 1)
        and (header.holds_numbers(at) or not header.sample(at))
    ]


def _by_name(found: TableLayout, header: TableHead) -> TableLayout | None:
    meanings = header.meanings
    taken = {*found.date, *found.clock, *found.sensor}
    named = [at for at in header.with_role("count", "flow") if at not in taken]
    named = [at for at in named if header.sample(at)] or named
    lanes = [at for at in named if meanings[at].lane and meanings[at].is_exact]
    whole = [at for at in named if not meanings[at].lane and meanings[at].is_exact]
    totals = header.with_role("total")[:1]
    if not whole and totals and not _has_sensor_columns(found, header, totals[0]):
        whole = totals
    if not whole and lanes:
        if len({meanings[at].lane for at in lanes}) < len(lanes):
            raise _which(header, lanes)
        channels = [columns.channel(header, at) for at in lanes]
        return columns.with_units(replace(found, channels=channels), header)
    if not whole and len(named) > 1:
        whole = [at for at in named if {"total", "all"} & set(header.words(at))]
        if not whole and not found.sensor and not _are_classes(header, named):
            return _wide(found, header, named)
    candidates = whole or named
    counts = [at for at in candidates if meanings[at].per_s == COUNT]
    rates = [at for at in candidates if meanings[at].per_s == HOURLY]
    best = counts or rates or candidates
    if len(best) > 1:
        raise _which(header, best)
    if not best:
        return None
    hourly = rates[0] if counts and rates else None
    found = replace(found, channels=[columns.channel(header, best[0])], hourly=hourly)
    return columns.with_units(found, header)


def _has_sensor_columns(found: TableLayout, header: TableHead, total: int) -> bool:
    """Beside a total, other columns of numbers may be sensors, or only its parts."""
    others = [at for at in _spare(found, header, any_name=True) if at != total]
    others = [at for at in others if not header.meanings[at].lane]
    if found.sensor or not others or _are_classes(header, others):
        return False
    if len(header.names[total]) > 1:
        raise Unreadable(
            f"it may be one sensor (--value-field {quoted(header.names[total])}) or one in each "
            f"of {listed(header.names[at] for at in others)} (--wide). Give one of those flags."
        )
    return True


def _are_classes(header: TableHead, places: list[int]) -> bool:
    return any(_CLASSES.search(" ".join(header.words(at))) for at in places)


def _which(header: TableHead, places: list[int]) -> Unreadable:
    return Unreadable(
        f"the vehicles may be in {listed(header.names[at] for at in places)}. Name the column "
        "with --value-field (several, with commas, are summed), or give --wide if each is a sensor."
    )


def _unnamed(found: TableLayout, header: TableHead) -> TableLayout:
    """Columns of numbers with names that we do not know are sensors, if nothing else fits."""
    spare = _spare(found, header)
    filled = [at for at in spare if header.sample(at)]
    if not filled:
        raise Unrecognised(
            f"no column holds counts among {listed(filter(None, header.names), 20)}. "
            "Name it with --value-field."
        )
    timing = {*found.date, *found.clock, found.end}
    has_labels = any(
        at not in timing and not meaning.role and header.sample(at) and not header.holds_numbers(at)
        for at, meaning in enumerate(header.meanings)
    )
    like_ids = all(re.search(r"\d", header.names[at]) for at in spare)
    steady = any(_is_steady(header.sample(at)) for at in spare)
    doubtful = len(spare) == 1 or steady or has_labels
    if found.sensor or found.parts or _are_classes(header, spare) or (doubtful and not like_ids):
        raise _which(header, filled)
    return _wide(found, header, spare)


def _is_steady(sample: list[str]) -> bool:
    """As an id or a code is. A dead sensor's zeros are neither."""
    return len(sample) > 3 and len(set(sample)) == 1 and bool(sample[0].strip("0.,"))


def _wide(found: TableLayout, header: TableHead, places: list[int]) -> TableLayout:
    if not places:
        raise Unreadable("it has no columns of numbers to take as sensors (--wide).")
    units = {header.meanings[at].per_s for at in places}
    if len(units - {UNSTATED}) > 1:
        raise _which(header, places)
    channels = [Channel(at, sensor=header.names[at]) for at in places]
    name = "a table with one column a sensor"
    return replace(found, name=name, channels=channels, per_s=max(units))


def _day_rows(found: TableLayout, header: TableHead) -> TableLayout | None:
    if found.clock or (len(found.date) == 1 and not _is_daily(header.sample(found.date[0]))):
        return None
    slots = _clock_slots(header) or _numbered_slots(header)
    if not slots:
        return None
    ends = times.DAY_S in slots.values()
    channels = [Channel(at, after_s=slots[at]) for at in sorted(slots, key=slots.__getitem__)]
    name = "a table with one row a day"
    return replace(found, name=name, channels=channels, ends=ends, end=None, per_s=COUNT)


def _is_daily(sample: list[str]) -> bool:
    return (
        len({text.replace("T", " ").partition(":")[0][-2:] for text in sample if ":" in text}) < 2
    )


def _clock_slots(header: TableHead) -> dict[int, int]:
    labels = {at: name for at, name in enumerate(header.names) if _CLOCK_LABEL.fullmatch(name)}
    if len(labels) < 4:
        return {}
    after_s = times.clocks(pl.Series(list(labels.values())))["wall_s"]
    if after_s.null_count() or after_s.n_unique() < len(labels):
        raise Unreadable(f"the times of day {listed(labels.values())} cannot be told apart.")
    return dict(zip(labels, after_s, strict=True))


def _numbered_slots(header: TableHead) -> dict[int, int]:
    """h0 to h23, or 1 to 96."""
    runs: dict[str, dict[int, int]] = {}
    for at, name in enumerate(header.keys):
        if match := _NUMBERED_LABEL.fullmatch(name):
            runs.setdefault(match[1], {})[at] = int(match[2])
    for run in runs.values():
        first, slots = min(run.values()), len(run)
        if slots in _SLOTS_A_DAY and first < 2 and max(run.values()) == first + slots - 1:
            return {at: (n - first) * times.DAY_S // slots for at, n in run.items()}
    return {}
