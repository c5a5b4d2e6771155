"""Step 2, give columns their roles: by flag, else by name, else by what they hold.

Here are the time and the identity of a row. `shapes` finds the vehicles among the columns left.
"""

import re
from dataclasses import replace
from typing import Any

from stream_app.formats.options import FileOptions
from stream_app.formats.read_report import Unreadable, Unrecognised, listed, quoted
from stream_app.formats.tables import day_rows, shapes
from stream_app.formats.tables.columns import DATE, Column, is_clock, is_date, is_number
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import TableLayout, places
from stream_app.formats.tables.names import tells_direction


def layout(header: TableHead, options: FileOptions, known: TableLayout | None) -> TableLayout:
    """`known` is the layout of an agency's format, which only flags change."""
    found = of_rows(header, options, known)
    if options.value_field or not known:
        found = shapes.with_channels(found, header, options)
    if options.unit == "speed":
        found = shapes.as_speeds(found)
    for role, name in (("speed", options.speed_field), ("occupancy", options.occupancy_field)):
        if name:
            column: dict[str, Any] = {role: header.named(name, f"--{role}-field")[0].at}
            found.channels = [replace(channel, **column) for channel in found.channels]
            setattr(found, f"{role}_unit", "")
    return found


def of_rows(header: TableHead, options: FileOptions, known: TableLayout | None) -> TableLayout:
    """The time and the identity of a row."""
    found = known or _by_evidence(header, options)
    if known and options.time_field:
        found = _with_time_given(found, header, options.time_field)
    # A column that gets a role by flag loses any other.
    if options.sensor_field:
        sensor = places(header.named(options.sensor_field, "--sensor-field"))
        parts = tuple(at for at in found.parts if at not in sensor)
        found = replace(found, sensor=sensor, qualifiers=(), parts=parts)
    if options.lane_field:
        parts = places(header.named(options.lane_field, "--lane-field"))
        qualifiers = tuple(at for at in found.qualifiers if at not in parts)
        found = replace(found, parts=parts, qualifiers=qualifiers)
    if options.interval_field:
        found.interval = header.named(options.interval_field, "--interval-field")[0].at
    return found


def _by_evidence(header: TableHead, options: FileOptions) -> TableLayout:
    if sum(map(is_date, header.grid.head[0])) > max(3, len(header.grid.head[0]) / 2):
        raise Unreadable("its times run across the columns. Transpose it, so that they run down.")
    if not header.below:
        raise Unrecognised("it has a header and no rows below it.")
    found = TableLayout("a table", [], ())
    if options.time_field:
        found = _with_time_given(found, header, options.time_field)
    else:
        _find_time(found, header)
    _find_identity(found, header)
    lengths = [c for c in header.with_role("interval") if c.meaning.unit in ("s", "min")]
    found.interval = next((column.at for column in lengths if column.holds_numbers), None)
    return found


def _with_time_given(found: TableLayout, header: TableHead, names: str) -> TableLayout:
    named = header.named(names, "--time-field")
    if len(named) > 5:
        raise Unreadable(f"--time-field {quoted(names)} names too many columns.")
    cut = 3 if len(named) > 2 and (len(named) > 3 or not named[0].holds_dates) else 1
    cut = 0 if len(named) == 1 and named[0].holds_clocks and header.title_date else cut
    ends = named[-1].role == "end" or found.ends
    return replace(found, date=places(named[:cut]), clock=places(named[cut:]), end=None, ends=ends)


def _find_time(found: TableLayout, header: TableHead) -> None:
    starts, ends, dates, hours = (
        [c for c in header.with_role(role) if c.sample and not _is_corner(c)]
        for role in ("start", "end", "date", "hour")
    )
    clocks = [c for c in (*starts, *hours[:1], *ends) if c.holds_clocks]
    stamps = [c for c in (*starts, *dates, *ends) if c.holds_stamps]
    if stamps and (stamps[0].holds_times or not clocks or stamps[0] not in dates):
        date = stamps[:1]
        clocks = []
    else:
        date = _date(header, [c for c in (*dates, *starts) if c not in clocks])
        if date and date[0].holds_times:
            clocks = []
        elif not clocks and not day_rows.slots(header):
            clocks = [c for c in header.columns if (not c.role or _is_corner(c)) and c.holds_clocks]
    clock = clocks[:1]
    if hours[:1] == clock != [] and (minutes := header.with_role("minute")):
        clock += minutes[:1] + header.with_role("second")[:1]
    if clock and all(re.match(r"0?[1-9]\b|1[012]\b", text) for text in clock[0].sample):
        clock += [column for column in header.columns if column.holds_halves][:1]
    if not date and not (header.title_date and (clock or day_rows.slots(header))):
        raise Unrecognised(
            f"no column holds dates among {listed(filter(None, header.names), 20)}. "
            "Name it with --time-field, or write the day, as in 2026-03-13, above the table."
        )
    found.date, found.clock = places(date), places(clock)
    found.shown_dates = _order_shown(date, header) if date else ""
    stamp = next(iter(clock or date), None)
    found.end = next((c.at for c in ends if c is not stamp and _is_end(c)), None)
    is_ours = stamp is not None and stamp.key == "timestamp" and "intervals" in header.keys
    found.ends = True if stamp in ends else False if found.end is not None or is_ours else None


def _is_corner(column: Column) -> bool:
    """Its heading gives the table's date, and says nothing of what stands below."""
    return bool(re.search(DATE, column.name[:200])) and not column.holds_dates


def _date(header: TableHead, named: list[Column]) -> list[Column]:
    """A column that is called a date; else year, month and day; else the one that holds dates."""
    days = [column for column in header.with_role("day") if column.holds_dates]
    calendar = [c for role in ("year", "month", "day") for c in header.with_role(role)[:1]]
    named = [c for c in named if len(c.key) > 2 or len(c.sample[0]) > 4]  # "DS" may be anything
    if named := sorted(named + days, key=lambda column: column.role == "start"):
        return named[:1]
    if len(calendar) == 3:
        return calendar
    dated = [column for column in header.columns if column.holds_dates]
    dated = [column for column in dated if column.holds_times] or dated
    if len(dated) > 1:
        raise Unreadable(
            f"the time may be in {listed(column.name for column in dated)}. "
            f"Name its column, as in --time-field {header.flag_value(dated[:1])}."
        )
    return dated or [c for c in header.columns if not header.has_names and c.holds_stamps][:1]


def _is_end(column: Column) -> bool:
    """A column called "To" may also name a street."""
    is_time = column.holds_dates or column.holds_clocks or all(map(is_number, column.sample[1:30]))
    return column.meaning.is_exact and (is_time or column.holds_stamps)


def _order_shown(date: list[Column], header: TableHead) -> str:
    """Columns of months and days beside a date such as 5/6/2025 say which comes first."""
    if date[0].role == "year" and len(date) == 3:
        return "year-first"
    firsts = [re.match(r"0?(\d\d?)[-/.]", text) for text in date[0].cells]
    orders = [
        f"{column.role}-first"
        for column in header.with_role("month", "day")
        if any(firsts)
        and all(
            int(first[1]) == n for first, n in zip(firsts, column.numbers, strict=True) if first
        )
    ]
    parts = {column.role for column in header.with_role("month", "day") if column.holds_numbers}
    return orders[0] if len(orders) == 1 and len(parts) == 2 else ""


def _find_identity(found: TableLayout, header: TableHead) -> None:
    """The sensor, and what may tell its rows apart: `ids.with_ids` sees whether it does."""
    stamps = [column.cells for column in header.at(found.date + found.clock)]
    named = [c for c in header.with_role("sensor") if c.sample and not _is_row_key(c, stamps)]
    # A name such as "Site A" may also head that site's counts.
    likely = [c for c in named if not c.holds_numbers or "id" in c.words or c.meaning.is_stem]
    sensors = [c for c in named if c.meaning.is_exact]
    sensors = sensors or [c for c in likely if not c.meaning.is_stem]
    if not sensors and not stamps:  # one row a sensor, under the day's date
        sensors = header.columns[: not is_clock(header.names[0])]
    compass = [c for c in header.with_role("") if c.holds_directions]
    compass += [
        c for c in header.columns if c.sample and not c.holds_numbers and tells_direction(c.name)
    ]
    directions = [*header.with_role("direction"), *compass][:1]
    found.sensor = places(sensors[:1])
    found.qualifiers = places([*(likely[:1] if not sensors else []), *directions, *sensors[1:4]])
    lanes = header.with_role("lane")
    headed = [c for c in lanes[1:] if c.holds_directions]  # first, for `ids.with_ids`
    found.parts = places([*headed[:1], *lanes[:1], *header.with_role("class")[:1]])


def _is_row_key(column: Column, stamps: list[list[str]]) -> bool:
    """A column called "id" may only number the rows: then no value comes with two times."""
    rows = {row for row in zip(column.cells, *stamps, strict=True) if row[0]}
    ids, times = {row[0] for row in rows}, {row[1:] for row in rows}
    return column.key == "id" and len(ids) == len(rows) > 2 and len(times) > 2
