"""Find the columns that any table has, by flag, by name and by what they hold."""

import re
from dataclasses import replace

from stream_app.formats.options import KM_H_PER, PCT_PER, FileOptions
from stream_app.formats.read_report import Unreadable, Unrecognised, listed, quoted
from stream_app.formats.tables.header import TableHead, is_serial
from stream_app.formats.tables.layout import Channel, TableLayout

_MIDNIGHT = re.compile(r"(?i)[ t](0?0[:.]00|12:00(:00)? ?am)(?![:.](?!00)\d)")
_CLOCK_NAMES = ("time", "zeit", "uhrzeit", "tijd", "heure", "hora", "ora", "localtime", "timeofday")


def with_time(layout: TableLayout, header: TableHead, options: FileOptions) -> TableLayout:
    if options.time_field:
        return layout
    starts, ends, dates = (
        [at for at in header.with_role(role) if header.sample(at)]
        for role in ("start", "end", "date")
    )
    hour, minute = header.with_role("hour")[:1], header.with_role("minute")[:1]
    calendar = [*header.with_role("year")[:1], *header.with_role("month")[:1]]
    calendar += header.with_role("day")[:1]
    days = [at for at in header.with_role("day") if header.holds_dates(at)]
    unnamed = [at for at in range(len(header.names)) if header.holds_dates(at)]
    timed = [at for at in unnamed if header.holds_stamps(at) and not _is_midnight(header, at)]
    unnamed = timed or unnamed
    whole = [at for at in (*starts, *dates, *ends) if header.holds_stamps(at)]
    clocks = [at for at in (*starts, *hour, *ends) if _is_clock(header, at)]
    if whole and not (clocks and whole[0] in dates and _is_midnight(header, whole[0])):
        date, clock = whole[:1], []
    else:
        named = [at for at in (*dates, *days, *starts) if at not in clocks]
        date = named[:1] or (calendar if len(calendar) == 3 else unnamed[:1])
        clock = clocks[:1] + minute * (clocks[:1] == hour != [])
        if not named and len(date) == 1 and len(unnamed) > 1:
            raise Unreadable(
                f"the time may be in {listed(header.names[at] for at in unnamed)}. "
                "Name its column with --time-field."
            )
        if date and header.holds_stamps(date[0]) and not _is_midnight(header, date[0]):
            clock = []
    if not date:
        raise Unrecognised(
            f"no column holds dates among {listed(filter(None, header.names), 20)}. "
            "Name it with --time-field."
        )
    stamp = (clock or date)[0]
    end = next((at for at in ends if at != stamp and header.meanings[at].is_exact), None)
    is_start = end is not None or (header.keys[stamp] == "timestamp" and "intervals" in header.keys)
    ends_period = True if stamp in ends else False if is_start else None
    return replace(layout, date=tuple(date), clock=tuple(clock), end=end, ends=ends_period)


def _is_midnight(header: TableHead, column: int) -> bool:
    return all(map(_MIDNIGHT.search, header.sample(column)[1:30]))


def _is_clock(header: TableHead, column: int) -> bool:
    sample = header.sample(column)[:30]
    if sample and all(text.startswith(("1899-", "1900-01-01")) for text in sample):
        return True  # as a workbook gives times of day
    short = [text for text in sample if re.match(r"\d(?!\d{6})", text)]
    if header.holds_dates(column) or 2 * len(short) < max(len(sample), 1):
        return False
    by_name = header.keys[column] in _CLOCK_NAMES or header.meanings[column].role == "hour"
    serials = any(map(is_serial, sample))
    return not serials and (by_name or any(":" in text for text in short))


def with_identity(layout: TableLayout, header: TableHead) -> TableLayout:
    """The sensor, and what tells its rows apart."""
    sensors = [at for at in header.with_role("sensor") if header.sample(at)]
    # A column called "id" may only number the rows.
    sensors = [
        at for at in sensors if header.keys[at] != "id" or not _counts_up(header, at, layout)
    ]
    surest = [at for at in sensors if header.meanings[at].is_exact]
    sensors = surest or [at for at in sensors if _repeats(header, at)]
    return replace(
        layout,
        sensor=tuple(sensors[:1]),
        qualifiers=(*header.with_role("direction")[:1], *sensors[1:4]),
        parts=(*header.with_role("lane")[:1], *header.with_role("class")[:1]),
    )


def _counts_up(header: TableHead, column: int, layout: TableLayout) -> bool:
    ids = header.sample(column)
    stamps = set(zip(*map(header.sample, (*layout.date, *layout.clock)), strict=False))
    return len(set(ids)) == len(ids) > 2 and len(stamps) > 2


def _repeats(header: TableHead, column: int) -> bool:
    """A name such as "Site A" may also head that site's counts."""
    return not header.holds_numbers(column) or "id" in header.words(column)


def with_interval(layout: TableLayout, header: TableHead) -> TableLayout:
    for at in header.with_role("interval"):
        unit = header.meanings[at].unit
        if unit in ("s", "min") and header.holds_numbers(at):
            return replace(layout, interval=at, interval_unit_s=60 if unit == "min" else 1)
    return layout


def channel(header: TableHead, value: int) -> Channel:
    """A column of vehicles with the speed and occupancy of the same lane, or of no lane."""
    lane = header.meanings[value].lane

    def beside(role: str) -> int | None:
        found = [at for at in header.with_role(role) if header.meanings[at].lane == lane]
        exact = [at for at in found if header.meanings[at].is_exact]
        return exact[0] if exact else None

    return Channel(value, beside("speed"), beside("occupancy"), lane=lane)


def with_units(layout: TableLayout, header: TableHead) -> TableLayout:
    """Those that the names of the first channel's columns give."""
    first = layout.channels[0]
    speed, occupancy = (
        "" if at is None else header.meanings[at].unit for at in (first.speed, first.occupancy)
    )
    return replace(
        layout,
        per_s=header.meanings[first.value].per_s,
        speed_unit=speed if speed in KM_H_PER else "",
        occupancy_unit=occupancy if occupancy in PCT_PER else "",
    )


def overridden(layout: TableLayout, header: TableHead, options: FileOptions) -> TableLayout:
    """Columns that the user names take the place of those that a format chose."""
    if options.time_field:
        named = header.all_named(options.time_field, "--time-field")
        if len(named) > 5:
            raise Unreadable(f"--time-field {quoted(options.time_field)} names too many columns.")
        cut = 3 if len(named) > 3 or (not header.holds_dates(named[0]) and len(named) == 3) else 1
        ends = header.meanings[named[-1]].role == "end" or layout.ends
        layout = replace(layout, date=named[:cut], clock=named[cut:], end=None, ends=ends)
    if options.sensor_field:
        sensor = header.all_named(options.sensor_field, "--sensor-field")
        parts = tuple(at for at in layout.parts if at not in sensor)
        layout = replace(layout, sensor=sensor, qualifiers=(), parts=parts)
    if options.lane_field:
        parts = header.all_named(options.lane_field, "--lane-field")
        qualifiers = tuple(at for at in layout.qualifiers if at not in parts)
        layout = replace(layout, parts=parts, qualifiers=qualifiers)
    if options.interval_field:
        at = header.named(options.interval_field, "--interval-field")
        unit_s = 60 if header.meanings[at].unit == "min" else 1
        layout = replace(layout, interval=at, interval_unit_s=unit_s)
    if options.value_field:
        values = header.all_named(options.value_field, "--value-field")
        if list(values) != [channel.value for channel in layout.channels]:
            channels = [channel(header, at) for at in values]
            if options.wide:
                channels = [Channel(at, sensor=header.names[at]) for at in values]
            elif len(values) > 1:
                channels = [replace(c, lane=header.names[c.value]) for c in channels]
            layout = with_units(replace(layout, channels=channels, hourly=None), header)
    for role, name in (("speed", options.speed_field), ("occupancy", options.occupancy_field)):
        if name:
            at = header.named(name, f"--{role}-field")
            units = KM_H_PER if role == "speed" else PCT_PER
            unit = header.meanings[at].unit if header.meanings[at].unit in units else ""
            if role == "speed":
                channels = [replace(c, speed=at) for c in layout.channels]
                layout = replace(layout, channels=channels, speed_unit=unit)
            else:
                channels = [replace(c, occupancy=at) for c in layout.channels]
                layout = replace(layout, channels=channels, occupancy_unit=unit)
    return layout
