"""Step 3, continued: stop, or tell of a doubt, where an unused column may change the reading."""

from collections import Counter
from collections.abc import Callable

import polars as pl

from stream_app.formats.read_report import Unreadable, listed, quoted
from stream_app.formats.rows import ReadJob
from stream_app.formats.tables.columns import Column
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import TableLayout, places
from stream_app.formats.tables.names import (
    MEASURES,
    VARIABLE_KEYS,
    is_direction,
    is_measure,
    mixes_measures,
)

_PERIOD = ["sensor_id", "lane", "at_s"]
# Reads the table again, with these columns as label0, label1 and so on.
Reread = Callable[[tuple[int, ...]], pl.DataFrame]


def _unused_labels(header: TableHead, layout: TableLayout) -> list[Column]:
    spare = [column for column in header.besides(layout.used) if column.sample]
    spare = [c for c in spare if c.role not in (*MEASURES, "total") or not c.holds_numbers]
    return sorted(spare, key=lambda column: column.holds_numbers)[:20]


def refuse_summed_ways(
    header: TableHead, layout: TableLayout, job: ReadJob, with_labels: Reread
) -> None:
    """Stop where an unused column sorts a sensor's lanes into groups, as a direction does.

    With one lane in each of two groups it may only be the lanes' name, so that is told instead.
    """
    lanes = header.at(layout.parts)
    if not lanes or all(column.role == "class" for column in lanes):
        return
    keys = header.at(layout.sensor + layout.qualifiers + layout.parts)
    spare = [column for column in _unused_labels(header, layout) if not column.role]
    spare = [column for column in spare if _distinct([*keys, column]) == _distinct(keys)]
    if not spare:
        return
    rows = with_labels(places(spare)).drop_nulls("value")
    for number, column in enumerate(spare):
        label = pl.col(f"label{number}")
        sensors = rows.group_by("sensor_id").agg(
            groups=label.n_unique(),
            lanes=pl.n_unique("part0"),
            both=pl.struct("part0", label).n_unique(),
        )
        is_parted = (pl.col("groups") > 1) & (pl.col("both") == pl.col("lanes"))
        parted = sensors.filter(is_parted).sort("sensor_id")
        # Over a few periods, any number may keep to its lane by chance.
        if parted.is_empty() or (column.holds_numbers and rows["at_s"].n_unique() < 12):
            continue
        doubt = (
            f"the lanes of {quoted(parted['sensor_id'][0])} differ in {quoted(column.name)}. If "
            f"that is their direction, give {_with_id(column, header, layout)}."
        )
        may_sum = job.options.lane_field or "type" in column.words
        are_grouped = (parted["groups"] < parted["lanes"]).any()
        if are_grouped and not may_sum:
            summed = header.flag_value([*lanes, column])
            raise Unreadable(f"{doubt} To sum them all, give --lane-field {summed}.")
        if are_grouped or ((parted["groups"] == 2).any() and "lane" not in column.words):
            job.report.say("check", doubt)


def _distinct(columns: list[Column]) -> int:
    return len(set(zip(*(column.cells for column in columns), strict=True)))


def doubt_values(header: TableHead, layout: TableLayout, job: ReadJob) -> None:
    """Tell of what may be a running total, and of directions that are counted together."""
    ways = [c for c in header.besides(layout.used) if c.holds_numbers and is_direction(c.name)]
    ways = [c for c in ways if c.role in ("", "count", "flow") or len(c.name) == 1]
    values = header.at(layout.values)
    if values and (parts := values[0].parts_among(ways)):
        job.report.assume(
            f"{quoted(values[0].name)} is wanted, not each of its directions "
            f"(--wide --value-field {header.flag_value(parts)})"
        )
    for column in values[:20]:
        if column.only_rises:
            job.report.say(
                "check", f"{quoted(column.name)} only rises or falls: is it a running total?"
            )
    for column in _unused_labels(header, layout) if layout.one_row_a_vehicle else ():
        shares = Counter(column.sample).values()
        if not column.role and len(shares) == 2 and 3 * min(shares) > max(shares):
            job.report.say(
                "check",
                f"vehicles are counted together whatever their {quoted(column.name)}. If that is "
                f"their direction, give {_with_id(column, header, layout)}.",
            )


def _with_id(column: Column, header: TableHead, layout: TableLayout) -> str:
    return f"--sensor-field {header.flag_value([*_ids(header, layout), column])}"


def _ids(header: TableHead, layout: TableLayout) -> list[Column]:
    ways = [column for column in header.at(layout.qualifiers) if column.role != "sensor"]
    return header.at(layout.sensor) + ways


def refuse_spliced(
    rows: pl.DataFrame, header: TableHead, layout: TableLayout, job: ReadJob, with_labels: Reread
) -> None:
    """Stop where rows clash and unused columns tell them apart: they are two sensors or lanes."""
    spare = _unused_labels(header, layout)
    if not spare or rows.n_unique(_PERIOD) == rows.height:
        return
    clashing = _clashing(rows, [])
    # One hour of a day may only be the one that the clocks repeat.
    hours = clashing.group_by("sensor_id", pl.col("at_s") // 86400).agg(
        hours=(pl.col("at_s") // 3600).n_unique()
    )
    is_common = 5 * clashing.height > 2 * rows.height
    if not is_common and (job.options.sensor_field or not (hours["hours"] > 3).any()):
        return
    labelled = with_labels(places(spare))
    labelled = labelled.join(clashing.select("sensor_id").unique(), "sensor_id", "semi")
    labels = {f"label{number}": column for number, column in enumerate(spare)}
    left = {name: _clashing(labelled, [name]).height / clashing.height for name in labels}
    few = max(labelled.height / 2, 2) if labelled["at_s"].n_unique() > 1 else labelled.height
    telling = [
        name
        for name, column in labels.items()
        if left[name] <= (0.01 if column.holds_numbers else 0.7)
        and labelled.n_unique(["sensor_id", name]) <= few
    ]
    if not telling:
        return
    for name in telling:
        _refuse_mixed_measures(labels[name], labelled[name].drop_nulls().unique().to_list())
    chosen: list[str] = []
    for name in sorted(telling, key=lambda name: (left[name], labels[name].holds_numbers)):
        if _clashing(labelled, [*chosen, name]).height < _clashing(labelled, chosen).height:
            chosen.append(name)
    advice = _how_to_part([labels[name] for name in chosen], header, layout, is_common)
    raise Unreadable(
        f"{quoted(clashing['sensor_id'][0])} has several values for one time, {advice}"
    )


def refuse_measures_as_parts(header: TableHead, layout: TableLayout) -> None:
    """A column called "channel" may hold "flow" and "speed"."""
    for column in header.at(layout.qualifiers + layout.parts):
        names = [name for name in set(column.sample) if len(name) > 1]
        _refuse_mixed_measures(column, [name for name in names if is_measure(name, exactly=True)])


def _refuse_mixed_measures(column: Column, names: list[str]) -> None:
    """No flag helps: speeds are neither sensors nor lanes."""
    if mixes_measures(names):
        raise Unreadable(
            f"its rows hold different measures, as {quoted(column.name)} says: "
            f"{listed(sorted(names))}. Keep only the rows that count vehicles, or put all numbers "
            "in one column called value."
        )


def _how_to_part(
    apart: list[Column], header: TableHead, layout: TableLayout, is_common: bool
) -> str:
    where = f"in rows that differ in {listed(column.name for column in apart)}."
    date = header.at(layout.date)
    has_clock = layout.clock or layout.channels[-1].after_s or (date and date[0].holds_times)
    if not has_clock and apart[-1].holds_numbers:
        flag = header.flag_value(date + apart[-1:])
        return f"{where} If that is the time of day, give --time-field {flag}."
    ids = _ids(header, layout)
    keep = f" To keep only the first of such rows, give --sensor-field {header.flag_value(ids)}."
    keep = keep if ids and not is_common else ""
    sensors, parts = (header.flag_value(c + apart) for c in (ids, header.at(layout.parts)))
    otherwise = f"If they are lanes or classes of one, give --lane-field {parts}.{keep}"
    if any(column.key in VARIABLE_KEYS for column in apart):
        otherwise = "If they are measures, rename the one that holds vehicles to count."
    return f"{where} If those are different sensors, give --sensor-field {sensors}. {otherwise}"


def _clashing(rows: pl.DataFrame, labels: list[str]) -> pl.DataFrame:
    """The rows whose period has another value too."""
    distinct = rows.drop_nulls("value").unique([*_PERIOD, *labels, "value"], maintain_order=True)
    return distinct.filter(pl.len().over(*_PERIOD, *labels) > 1)
