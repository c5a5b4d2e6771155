"""Step 2, continued: where the vehicles are, among the columns that have no role yet.

A table has one row a reading or a vehicle, and one column a sensor, a lane, a class or a day.
`day_rows` has those with one row a day.
"""

import re
from collections import defaultdict
from dataclasses import replace

from stream_app.formats.options import FileOptions
from stream_app.formats.read_report import Unreadable, Unrecognised, listed, quoted
from stream_app.formats.rows import COUNT, HOURLY, UNSTATED
from stream_app.formats.tables import day_rows
from stream_app.formats.tables.columns import DATE, Column
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import Channel, TableLayout
from stream_app.formats.tables.names import is_class, is_direction
from stream_app.formats.tables.vehicles import come_at_random

_SUFFIXED = re.compile(r".*\d[ _.-]?[A-Za-z]")
_PREFIXED = re.compile(r"(?i)(to|[qvcnzob])([ _.-]?\d+)")  # flow, volume, occupancy and so on
_OF_A_VEHICLE = {"axles", "length", "gap", "headway", "wheelbase", "lange", "longueur"}
_PLACES = set("nsewabcdlrmgt")  # letters for directions, lanes and turns


def with_channels(found: TableLayout, header: TableHead, options: FileOptions) -> TableLayout:
    """The first shape that fits, the surest first."""
    table = UnassignedColumns(found, header, options.period_s)
    if options.unit == "vehicle":
        return table.as_vehicles()
    if options.value_field:
        values = header.named(options.value_field, "--value-field")
        if [column.at for column in values] == found.values:
            return found
        return table.as_sensors(values, asked=True) if options.wide else table.as_parts(values)
    if options.wide:
        counts = table.numbers("count", "flow") or table.numbers("total")
        return (None if counts else table.speeds()) or table.as_sensors(counts, asked=True)
    if layout := day_rows.layout(found, header):
        return layout
    by_name = (table.day_columns, table.named)
    for shape in (*by_name, table.vehicles, table.stems, table.unnamed, table.speeds):
        if layout := shape():
            return layout
    raise Unrecognised(
        f"no column holds counts among {listed(filter(None, header.names), 20)}. "
        "Name it with --value-field, or give --unit vehicle if each row is one vehicle."
    )


def as_speeds(found: TableLayout) -> TableLayout:
    """The columns that were taken for vehicles hold speeds, and there is no count."""
    channels = [
        c if c.value is None else replace(c, value=None, speed=c.value) for c in found.channels
    ]
    return replace(found, channels=channels)


class UnassignedColumns:
    """The columns that time and identity left. Each shape is a method: a layout, or None."""

    def __init__(self, found: TableLayout, header: TableHead, period_s: int | None = None) -> None:
        self._found, self._header, self._period_s = found, header, period_s
        used = replace(found, channels=[], hourly=None).used
        self._left = [column for column in header.besides(used) if column.name]
        qualifiers = header.at(found.qualifiers)
        self._has_ids = bool(found.sensor) or any(c.role == "sensor" for c in qualifiers)
        self._sides = {
            (c.role, c.meaning.lane, c.meaning.rest): c.at
            for c in reversed(header.with_role("speed", "occupancy"))
            if c.meaning.is_exact or c.meaning.rest
        }

    def numbers(self, *roles: str) -> list[Column]:
        """Columns of numbers, or empty ones, with these roles or none."""
        return [
            c
            for c in self._left
            # A sensor may be called N or D, which elsewhere stand for a count or a day.
            if c.role in ("", "sensor", *roles) or len(c.name) == 1 or _is_counted_stem(c)
            if (c.holds_numbers or not c.sample) and not c.counts_rows
        ]

    def day_columns(self) -> TableLayout | None:
        dates = {column.at: re.search(DATE, column.name[:200]) for column in self._left}
        channels = [Channel(at, date=date[0]) for at, date in dates.items() if date]
        if self._found.date or len(channels) < 2:
            return None
        return replace(self._with(channels), name="a table with one column a day")

    def named(self) -> TableLayout | None:
        named = [c for c in self._with_role("count", "flow") if not c.meaning.is_stem]
        named = [column for column in named if column.sample] or named
        if named and all(c.counts_rows for c in named) and (layout := self.vehicles()):
            return layout  # the "count" numbers the vehicles
        exact = [column for column in named if column.meaning.is_exact]
        if whole := [column for column in exact if not column.meaning.lane]:
            return self._one_of(whole)
        if (totals := self._with_role("total")) and (layout := self._total(totals[0])):
            return layout
        if exact:
            if len({column.meaning.lane for column in exact}) < len(exact):
                raise self._which(exact)
            return self.as_parts(exact)
        return self._several(named) if named else None

    def vehicles(self) -> TableLayout | None:
        found, header = self._found, self._header
        has_signs = header.with_role("speed", "class", "lane", "direction") or any(
            _OF_A_VEHICLE & set(column.words) for column in self._left
        )
        if self.numbers() and header.has_names and not (has_signs or self._period_s):
            return None
        parts = (column.cells for column in header.at(found.clock or found.date))
        stamps = list(map(":".join, zip(*parts, strict=True)))
        ids = self._column(found.sensor).cells if found.sensor else [""] * len(stamps)
        if not come_at_random(ids, stamps, self._period_s):
            return None
        return self.as_vehicles(
            "each row is one vehicle, as the times keep no step (--value-field)"
        )

    def stems(self) -> TableLayout | None:
        """Unless the other columns may be sensors too, as in "Traffic Rd" beside "Main St"."""
        stems = [column for column in self.numbers() if _is_counted_stem(column) and column.sample]
        has_classes = any(is_class(column.name) for column in self.numbers())
        alone = len(stems) == len(self.numbers())
        return self._several(stems) if stems and (self._has_ids or has_classes or alone) else None

    def unnamed(self) -> TableLayout | None:
        """Columns of numbers with names that we do not know are sensors, if nothing else fits."""
        spare = self.numbers()
        if not (filled := [column for column in spare if column.sample]):
            return None
        if not self._header.has_names:
            return self._without_header(filled)
        if paired := self._count_and_occupancy(spare):
            return paired
        if not all(column.only_rises for column in filled):
            spare = [column for column in spare if not column.only_rises]
        others = [column for column in spare if not is_class(column.name)]
        if len(others) == 1 and others[0].parts_among(spare):
            return self._one_of(others)
        others = [column for column in spare if not is_direction(column.name)]
        if len(spare) - len(others) > 1 and all(column.parts_among(spare) for column in others):
            return self.as_sensors(spare)
        has_labels = any(column.is_label for column in self._left)
        doubtful = len(spare) == 1 or has_labels or any(column.is_steady for column in spare)
        like_ids = all(re.search(r"\d", column.name) for column in spare)
        has_parts = self._found.parts or any(is_class(column.name) for column in spare)
        if self._has_ids or has_parts or (doubtful and not like_ids):
            raise self._which(filled)
        has_whole = any(column.share_whole == 1 and column.numbers.any() for column in spare)
        odd = [c for c in spare if c.hardly_changes or (has_whole and c.share_whole < 0.5)]
        if odd and len(odd) < len(filled) and not like_ids:
            raise self._not_all_counts(
                f"{listed(column.name for column in odd)} may hold something other than vehicles",
                [column for column in spare if column not in odd],
            )
        return self.as_sensors(spare)

    def speeds(self) -> TableLayout | None:
        speeds = [column for column in self._with_role("speed") if column.holds_numbers]
        exact = [column for column in speeds if column.meaning.is_exact]
        whole = [column for column in exact if not column.meaning.lane]
        if whole or exact or len(speeds) == 1:
            return as_speeds(self.as_parts(whole[:1] or exact or speeds))
        return as_speeds(self.as_sensors(speeds)) if speeds and not self._has_ids else None

    def as_parts(self, columns: list[Column]) -> TableLayout:
        """One sensor's vehicles, or the lanes or classes that add up to them."""
        channels = [self._channel(column) for column in columns]
        if len(columns) > 1:
            lanes = [column.meaning.lane for column in columns]
            if len(set(lanes) - {""}) < len(lanes):
                lanes = [f"{column.name} (column {column.at + 1})" for column in columns]
            channels = [replace(c, lane=lane) for c, lane in zip(channels, lanes, strict=True)]
        return self._with(channels)

    def as_sensors(self, columns: list[Column], asked: bool = False) -> TableLayout:
        if not columns:
            raise Unreadable("it has no columns of numbers to take as sensors (--wide).")
        units = {column.meaning.per_s for column in columns}
        if len(units - {UNSTATED}) > 1:
            raise self._which(columns)
        for total in () if asked else columns if len(columns) < 30 else (columns[0], columns[-1]):
            if parts := total.parts_among(columns):
                self._found.assumed.append(
                    f"{quoted(total.label)}, being the sum of "
                    f"{listed((column.label for column in parts), 3)}, is no sensor (--wide)"
                )
                columns = [column for column in columns if column is not total]
        channels = [replace(self._channel(c, own=True), sensor=c.label, lane="") for c in columns]
        return replace(
            self._with(channels), name="a table with one column a sensor", per_s=max(units)
        )

    def as_vehicles(self, *assumed: str) -> TableLayout:
        speed = next((column.at for column in self._with_role("speed")), None)
        self._found.assumed += assumed
        return replace(
            self._with([Channel(None, speed)]),
            name="a table with one row a vehicle",
            one_row_a_vehicle=True,
            end=None,
            ends=False,
            parts=tuple(at for at in self._found.parts[:1] if self._column((at,)).holds_directions),
        )

    def _total(self, total: Column) -> TableLayout | None:
        """Beside a total, other columns of numbers may be its parts, or sensors."""
        if len(twins := [c for c in self._left if c.name == total.name]) > 1:
            return self._one_of(twins)
        others = [c for c in self.numbers("count", "flow") if c is not total and not c.meaning.lane]
        if self._has_ids or not others:
            return self._one_of([total])
        parts = total.parts_among(others)
        if parts and all(is_direction(column.name) for column in parts):
            return self.as_sensors(parts)
        if parts or any(is_class(column.name) for column in others):
            return self._one_of([total])
        if len(total.key) == 1:
            return None
        raise Unreadable(
            f"it may be one sensor (--value-field {self._header.flag_value([total])}) or one in "
            f"each of {listed(column.name for column in others)} (--wide). Give one of those flags."
        )

    def _several(self, columns: list[Column]) -> TableLayout:
        """Columns whose names say "vehicles", and more."""
        if totals := [column for column in columns if {"total", "all"} & set(column.words)]:
            return self._one_of(totals)
        has_classes = any(is_class(column.name) for column in columns)
        apart = not self._has_ids or all(is_direction(column.name) for column in columns)
        if len(columns) > 1 and apart and not has_classes:
            return self.as_sensors(columns)
        sums = [
            column for column in columns[:100] if column.parts_among(self.numbers("count", "flow"))
        ]
        return self._one_of(sums if len(sums) == 1 else columns)

    def _one_of(self, columns: list[Column]) -> TableLayout:
        counts = [column for column in columns if column.meaning.per_s == COUNT]
        rates = [column for column in columns if column.meaning.per_s == HOURLY]
        if len(best := counts or rates or columns) > 1:
            if len({column.group for column in best if is_direction(column.group)}) == len(best):
                return self.as_sensors(best)
            raise self._which(best)
        return replace(self.as_parts(best), hourly=rates[0].at if counts and rates else None)

    def _count_and_occupancy(self, columns: list[Column]) -> TableLayout | None:
        """A detector's columns may differ by a letter or a word: D11Z and D11B, or Q1 and O1."""
        kinds = _by_kind(columns)
        if len(kinds) < 2 or set(kinds) <= _PLACES:
            return None
        first, *others = kinds.values()
        pairs = [(first[name], other[name]) for other in others for name in first if name in other]
        if len(pairs) < len(first) or any((side.numbers > 250).any() for _, side in pairs):
            return None
        if list(kinds) != ["z", "b"]:  # Zählung and Belegung, as German controllers write them
            count, side = (quoted(column.name) for column in pairs[0])
            doubt = f"{side} may be the occupancy or speed of {count}"
            raise self._not_all_counts(doubt, list(first.values()))
        self._found.assumed.append("columns that end in B are the occupancy of those in Z (--wide)")
        channels = [Channel(z.at, occupancy=b.at, sensor=z.name) for z, b in pairs]
        layout = replace(self._with(channels), per_s=COUNT, occupancy_unit="percent")
        labels = [column.at for column in self._left if column.is_label]
        sensor = layout.sensor or tuple(labels[:1])  # the junction: all of them have a D11
        return replace(layout, name="a table with one column a sensor", sensor=sensor)

    def _without_header(self, filled: list[Column]) -> TableLayout:
        if len(filled) == 1 and (self._found.clock or self._column(self._found.date).holds_times):
            self._found.assumed.append(f"column {filled[0].name} holds vehicles (--value-field)")
            layout = self.as_parts(filled)
            labels = [
                c.at for c in self._left if c.sample and c not in filled and not c.counts_rows
            ]
            return replace(layout, sensor=layout.sensor or tuple(labels[:1]))
        ids = [c for c in filled if 5 * len(set(c.sample)) < len(c.sample) and c.at == 0]
        ids = ids or [c for c in self._left if c.sample and not c.holds_numbers][:1]
        example = f"--sensor-field {ids[0].name} " if ids else ""
        value = next((c for c in filled if c not in ids and len(set(c.sample)) > 9), filled[0])
        raise Unrecognised(
            f"it has no header, and its first row is {listed(self._header.below[0], 12)}. Give the "
            f"columns by number, as in {example}--value-field {value.name}, and any speeds "
            "likewise (--speed-field); or give --wide if each is a sensor."
        )

    def _channel(self, column: Column, own: bool = False) -> Channel:
        """With the speed and occupancy named like it or, unless `own`, those of the whole row."""
        lane, rest = column.meaning.lane, column.meaning.rest
        speed, occupancy = (
            self._sides.get((role, lane, rest), None if own else self._sides.get((role, lane, "")))
            for role in ("speed", "occupancy")
        )
        return Channel(column.at, speed, occupancy, lane=lane)

    def _with(self, channels: list[Channel]) -> TableLayout:
        unset = replace(self._found, per_s=None, hourly=None, speed_unit="", occupancy_unit="")
        return replace(unset, channels=channels)

    def _column(self, places: tuple[int, ...]) -> Column:
        return self._header.columns[places[0] if places else 0]

    def _with_role(self, *roles: str) -> list[Column]:
        return sorted((c for c in self._left if c.role in roles), key=lambda c: c.meaning.rank)

    def _not_all_counts(self, doubt: str, counts: list[Column]) -> Unreadable:
        return Unreadable(
            f"{doubt}. Name the counts with --wide --value-field "
            f"{self._header.flag_value(counts)}; or give --wide alone if every column is a sensor."
        )

    def _which(self, columns: list[Column]) -> Unreadable:
        are_classes = all(
            is_class(c.name) or re.fullmatch(r"\d+ ?- ?\d+\D*", c.name) for c in columns
        )
        varied = [column for column in columns if len(set(column.sample)) > 9]
        example = columns if are_classes else (varied or columns)[:1]
        return Unreadable(
            f"the vehicles may be in {listed(column.label for column in columns)}. Name the "
            f"column, as in --value-field {self._header.flag_value(example)} (several, with "
            "commas, are summed), or give --wide if each is a sensor."
        )


def _by_kind(columns: list[Column]) -> dict[str, dict[str, Column]]:
    """Columns by what sets a detector's own apart, and then by the detector."""
    kinds: dict[str, dict[str, Column]] = defaultdict(dict)
    names = {column.name for column in columns}
    are_prefixed = all(map(_PREFIXED.fullmatch, names))
    for column in columns:
        stem = column.name[:-1]
        if _SUFFIXED.fullmatch(column.name) or {f"{stem}Z", f"{stem}B"} <= names:
            kinds[column.name[-1].lower()][stem] = column
        elif are_prefixed and (match := _PREFIXED.fullmatch(column.name)):
            kinds[match[1].lower()][match[2]] = column
    if kinds:
        return kinds
    for column in columns:  # "Elm Bel." beside "Elm"
        stem, kind = [*re.split(r"[ _-](?=\D[^ _-]*$)", column.name), ""][:2]
        is_side = stem in names and kind and not is_direction(kind)
        kinds[kind if is_side else ""][stem if is_side else column.name] = column
    return dict(sorted(kinds.items())) if len(kinds[""]) > 1 else {}


def _is_counted_stem(column: Column) -> bool:
    return column.meaning.is_stem and column.role in ("count", "flow")
