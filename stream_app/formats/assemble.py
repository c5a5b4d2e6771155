"""From the rows of all files to one reading for each sensor and period, in time order."""

from datetime import UTC, datetime

import numpy as np
import polars as pl

from stream_app.errors import UserError
from stream_app.formats import periods
from stream_app.formats.read_report import listed, quoted
from stream_app.formats.rows import COUNT, RANGE_S, ReadJob, mapped

_MAX_COUNT = 1e9  # as on a topic
_MAX_SPEED_KM_H = 400
_TIME_BITS = 34


def assemble(parts: list[pl.DataFrame], job: ReadJob) -> pl.DataFrame:
    """`parts` is emptied, and each step drops what it has used, to keep the peak of memory low."""
    rows = _usable(pl.concat(parts, rechunk=False), job)
    parts.clear()
    if rows.is_empty():
        return rows
    names = rows["sensor_id"].unique().cast(pl.String).sort()
    sensor = mapped(rows.drop_in_place("sensor_id"), lambda n: n.rank("dense").cast(pl.UInt32) - 1)
    rows = rows.with_columns(sensor=sensor)
    rows, countless = _with_speeds_alone(_ordered(rows, by_sensor=True), names, job)
    rows = _without_repeats(rows, names, job)
    rows = periods.with_intervals(rows, job)
    rows = periods.with_starts(rows, job)
    rows = periods.with_counts(rows, job)
    rows = rows.with_columns(
        pl.when(pl.col("occupancy_pct").is_between(0, 100)).then("occupancy_pct"),
        pl.when(pl.col("speed_km_h").is_between(0, _MAX_SPEED_KM_H)).then("speed_km_h"),
    )
    rows = _summed(rows, job) if rows["lane"].count() else rows.drop("lane")
    job.report.skip(int((rows["count"] > _MAX_COUNT).sum()), "counts of over a billion")
    if rows["count"].null_count() or (rows["count"] > _MAX_COUNT).any():
        rows = rows.filter(pl.col("count") <= _MAX_COUNT)
    rows = _ordered(rows, by_sensor=False)
    if countless:
        rows = rows.with_columns(count=pl.when(~pl.col("sensor").is_in(countless)).then("count"))
    return rows.select(
        names.gather(rows["sensor"]).alias("sensor_id"),
        pl.col("at_s").alias("start_s"),
        *("interval_s", "count", "occupancy_pct", "speed_km_h"),
    )


def _usable(rows: pl.DataFrame, job: ReadJob) -> pl.DataFrame:
    limit = job.settings.max_sensor_id_bytes
    size = mapped(rows["sensor_id"], lambda name: name.str.len_bytes()).fill_null(0)
    faults = {
        "rows without a sensor id": size == 0,
        f"rows with a sensor id of over {limit} bytes (--max-sensor-id)": size > limit,
        "rows with a time before 1900 or after 2200": ~rows["at_s"].is_between(*RANGE_S),
    }
    for what, fault in faults.items():
        job.report.skip(int(fault.sum()), what)
    faulty = pl.select(pl.any_horizontal(list(faults.values()))).to_series()
    return rows.filter(~faulty) if faulty.any() else rows


def _with_speeds_alone(
    rows: pl.DataFrame, names: pl.Series, job: ReadJob
) -> tuple[pl.DataFrame, list[int]]:
    """The sensors that have speeds and no count, where speeds are wanted or there is nothing else.

    Until the end, each speed passes for one vehicle, so that lanes are averaged alike.
    """
    if not rows["value"].null_count():
        return rows, []
    has_speed = pl.col("speed_km_h").is_between(0, _MAX_SPEED_KM_H)
    seen = rows.group_by("sensor").agg(has_speed.any(), pl.col("value").count())
    countless = seen.filter("speed_km_h", pl.col("value") == 0)["sensor"].sort()
    if len(countless) and rows["value"].count() and not job.settings.with_speeds:
        what = "sensors with speeds and no count, which need --roads or --forecast-speeds"
        job.report.skip(len(countless), what, names[countless[0]])
    elif len(countless):
        job.report.say("unit", f"speeds alone at {listed(names.gather(countless), 3)}")
        alone = pl.col("sensor").is_in(countless.implode())
        value = pl.when(alone, has_speed).then(1.0).otherwise("value")
        per_s = pl.when(alone).then(COUNT).otherwise("per_s").cast(pl.Int16)
        return rows.with_columns(value=value, per_s=per_s), countless.to_list()
    return rows, []


def _ordered(rows: pl.DataFrame, by_sensor: bool) -> pl.DataFrame:
    """Stable, and a column at a time: the argument is emptied."""
    key = rows["at_s"].to_numpy() - RANGE_S[0]
    if by_sensor:
        key += rows["sensor"].to_numpy().astype(np.int64) << _TIME_BITS
    order = pl.Series(np.argsort(key, kind="stable").astype(np.uint32))
    del key
    return pl.DataFrame([rows.drop_in_place(name).rechunk().gather(order) for name in rows.columns])


def _without_repeats(rows: pl.DataFrame, names: pl.Series, job: ReadJob) -> pl.DataFrame:
    """The first value for a period stands, as on a topic."""
    sensor, at_s, value = pl.col("sensor"), pl.col("at_s"), pl.col("value")
    follows = ((sensor == sensor.shift()) & (at_s == at_s.shift())).fill_null(False)
    if rows["lane"].count():
        period = (~follows).cum_sum().cast(pl.UInt64)
        lane = pl.col("lane").to_physical().cast(pl.UInt64).fill_null((1 << 32) - 1)
        key = rows.select(key=period * (1 << 32) + lane).to_series()
    elif rows.select(follows.any()).item():
        key = rows.select(key=(~follows).cum_sum()).to_series()
    else:
        return rows
    shared = key.is_duplicated()
    if not shared.any():
        return rows
    twins = rows.select(sensor, at_s, value, key).with_row_index("place").filter(shared)
    twins = twins.sort("key", value.is_null(), "place")  # a value comes before a gap
    is_later = pl.col("key") == pl.col("key").shift()
    twins = twins.with_columns(first=value.first().over("key")).filter(is_later)
    clashes = twins.filter(value != pl.col("first"))
    if clashes.height:
        place, moment = names[clashes["sensor"][0]], datetime.fromtimestamp(clashes["at_s"][0], UTC)
        example = f"{place} at {moment:%Y-%m-%d %H:%M} UTC"
        if 5 * clashes.height > rows.height:
            raise UserError(
                f"{clashes.height:,} rows give another value for a sensor and time already read, "
                f"such as {quoted(example)}. Name the columns that tell them apart with "
                "--sensor-field or --lane-field, a separate time of day with --time-field "
                "DATE,TIME, or the zone of a repeated hour with --timezone."
            )
        what = "rows with a second, different value for their period (for a repeated hour, give "
        job.report.skip(clashes.height, what + "--timezone)", example)
    job.report.skip(twins.height - clashes.height, "repeated rows")
    kept = np.ones(rows.height, bool)
    kept[twins["place"].to_numpy()] = False
    return rows.filter(pl.Series(kept))


def _summed(rows: pl.DataFrame, job: ReadJob) -> pl.DataFrame:
    """A period that lacks one of its site's lanes is a gap: its sum would look like a drop."""
    count, speed, lane = pl.col("count"), pl.col("speed_km_h"), pl.col("lane")
    whole = rows.filter(lane.is_null()).drop("lane")
    rows = rows.filter(lane.is_not_null())
    # A lane that is hardly ever listed, such as a misspelt one, must not void all other periods.
    listed = rows.group_by("sensor", "lane").len()
    usual = listed.select("sensor", "lane", usual=20 * pl.col("len") > pl.max("len").over("sensor"))
    lanes = usual.group_by("sensor").agg(lanes=pl.sum("usual"))
    if not usual["usual"].all():
        job.report.assume("a lane listed in under 5% of a site's periods is not missing elsewhere")
    weight = pl.when(speed.is_not_null()).then(count)
    sites = (
        rows.lazy()
        .join(usual.lazy(), on=["sensor", "lane"], maintain_order="left")
        .group_by("sensor", "at_s")
        .agg(
            pl.col("interval_s").first(),
            count.sum(),
            pl.col("occupancy_pct").mean(),
            ((speed * count).sum() / weight.sum()).fill_nan(None).alias("speed_km_h"),
            measured=(count.is_not_null() & pl.col("usual")).sum(),
            alike=pl.col("interval_s").min() == pl.col("interval_s").max(),
        )
        .join(lanes.lazy(), on="sensor")
        .collect()
    )
    complete = sites.filter(pl.col("measured") == pl.col("lanes"), "alike")
    if (lanes["lanes"] > 1).any():
        job.report.say("lanes", f"summed into their sites, up to {lanes['lanes'].max()!s} each")
    partly = sites.filter(pl.col("measured") > 0).height - complete.height
    job.report.skip(partly, "periods in which a lane of the site is missing")
    complete = complete.join(whole, on=["sensor", "at_s"], how="anti")
    return pl.concat([whole, complete.select(whole.columns)]).sort("sensor")
