"""Settle what rows leave unsaid: how long each period is, where it starts, and the unit.

The rows are in order of `sensor` and then of time.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stream_app.errors import UserError
from stream_app.formats.rows import COUNT, HOURLY, UNSTATED, ReadJob
from stream_app.settings.schema import MAX_INTERVAL_S, MIN_INTERVAL_S
from stream_app.settings.values import show_duration

_USUAL_S = (10, 15, 20, 30, 60, 90, 120, 180, 300, 360, 600, 900, 1200, 1800, 3600)
_STEADY_STEPS = 12  # so many equal steps in a row are an interval, and not gaps by chance
_MAX_FLOW_VEH_H = 15_000  # six lanes at capacity


def with_intervals(rows: pl.DataFrame, job: ReadJob) -> pl.DataFrame:
    if rows["interval_s"].null_count():
        rows = rows.with_columns(pl.col("interval_s").fill_null(_from_steps(rows, job)))
    allowed = rows["interval_s"].is_between(MIN_INTERVAL_S, MAX_INTERVAL_S)
    if 2 * allowed.sum() < rows.height:
        usual_s = rows["interval_s"].filter(~allowed).mode().sort()[0]
        raise UserError(
            f"The readings cover {show_duration(usual_s)} each, and roadcast needs counts over "
            "10s to 1h. If the time of day is in another column, name both: --time-field "
            "DATE,TIME. If the readings are only sparse, give their length with --period."
        )
    job.report.skip(rows.height - int(allowed.sum()), "periods shorter than 10s or longer than 1h")
    return rows if allowed.all() else rows.filter(allowed)


def _from_steps(rows: pl.DataFrame, job: ReadJob) -> pl.Series:
    sensor = rows["sensor"].to_numpy()
    step_s = _steps_s(sensor, rows["at_s"].to_numpy())
    # Runs of equal steps: few, however many the rows.
    starts = np.flatnonzero(np.r_[True, (step_s[1:] != step_s[:-1]) | (sensor[1:] != sensor[:-1])])
    lengths = np.diff(starts, append=len(step_s))
    runs = pl.DataFrame({"sensor": sensor[starts], "step_s": step_s[starts], "n": lengths})
    usual = _usual_steps(runs.filter(pl.col("step_s") > 0), job)
    step, n = pl.col("step_s"), pl.col("n")
    # A sensor whose interval changed on some day has each in its time.
    steady = pl.when(n >= _STEADY_STEPS, step.is_between(MIN_INTERVAL_S, MAX_INTERVAL_S)).then(step)
    runs = runs.join(usual, on="sensor", how="left", maintain_order="left").with_columns(
        steady=steady.forward_fill().backward_fill().over("sensor")
    )
    changes = pl.col("steady").n_unique().over("sensor") > 1
    if runs.select(changes.any()).item():
        job.report.assume("where a sensor's readings change their step, so do its periods")
    everyone_s = usual["usual_s"].mode().min() if usual.height else _without_steps(job)
    chosen = pl.coalesce(pl.when(changes).then("steady"), "usual_s", pl.lit(everyone_s))
    return pl.Series(np.repeat(runs.select(chosen.cast(pl.Int32)).to_series().to_numpy(), lengths))


def _steps_s(sensor: NDArray[np.uint32], at_s: NDArray[np.int64]) -> NDArray[np.int32]:
    """From each row's time to its sensor's next, without a clock's jitter; 0 at its last."""
    is_last = np.r_[(at_s[1:] != at_s[:-1]) | (sensor[1:] != sensor[:-1]), True]  # of its lanes
    times_s, owners = at_s[is_last], sensor[is_last]
    step_s = np.diff(times_s, append=times_s[-1]).clip(0, 1 << 30).astype(np.int32)
    step_s[:-1][owners[1:] != owners[:-1]] = 0
    for usual_s in _USUAL_S:
        step_s[abs(step_s - usual_s) <= min(usual_s // 10, 60)] = usual_s
    if is_last.all():
        return step_s
    return np.repeat(step_s, np.diff(np.flatnonzero(is_last), prepend=-1))


def _usual_steps(runs: pl.DataFrame, job: ReadJob) -> pl.DataFrame:
    """By sensor: the shortest step that is common, since gaps only make steps longer."""
    step, n = pl.col("step_s"), pl.col("n")
    steps = runs.group_by("sensor", "step_s").agg(n.sum())
    common = steps.filter(10 * n >= n.sum().over("sensor")).sort("step_s")
    usual = common.group_by("sensor").first().sort("sensor")
    if usual.is_empty() and steps.height:
        raise UserError(
            "The times come at no regular step. If the rows are counts, give their length, as in "
            "--period 5min. If each is one vehicle, give --unit vehicle --period 5min."
        )
    if usual.height:
        # A sensor with a few scattered readings shows only gaps, and follows the others.
        most_s = usual.group_by("step_s").agg(n.sum()).sort(-n, step)["step_s"][0]
        usual = usual.filter((step % most_s != 0) | (step == most_s) | (n > 1) & (step <= 3600))
    return usual.select("sensor", usual_s="step_s")


def _without_steps(job: ReadJob) -> int:
    interval_s = job.usual_interval_s or job.settings.interval_s
    why = ", as the rates suggest" if job.usual_interval_s else ""
    job.report.assume(
        f"periods of no stated length last {show_duration(interval_s)}{why} (--period)"
    )
    return interval_s


def with_starts(rows: pl.DataFrame, job: ReadJob) -> pl.DataFrame:
    at_s, interval_s = pl.col("at_s"), pl.col("interval_s")
    short_s = -at_s % interval_s
    if rows["ends"].null_count():
        last_minute = (short_s.is_in([1, 60]) & (interval_s >= 300)).filter(
            pl.col("ends").is_null()
        )
        ends = rows.height > 2 and rows.select(last_minute.all()).item()
        job.report.say_stamps(ends)
        if ends:
            job.report.assume("times in a period's last minute end it (--stamps)")
        rows = rows.with_columns(pl.col("ends").fill_null(ends))
    if rows["ends"].any():
        # A quarter of an hour that ends at :14 or :14:59 starts at :00.
        slack_s = pl.when(short_s <= (interval_s // 5).clip(0, 60)).then(short_s).otherwise(0)
        start_s = pl.when("ends").then(at_s - interval_s + slack_s).otherwise(at_s)
        rows = rows.with_columns(at_s=start_s)
    return rows.drop("ends")


def with_counts(rows: pl.DataFrame, job: ReadJob) -> pl.DataFrame:
    per_s, value = pl.col("per_s"), pl.col("value")
    if (rows["per_s"] == UNSTATED).any():
        unstated = rows.select("value", "interval_s", "per_s").filter(per_s == UNSTATED, value > 0)
        rows = rows.with_columns(per_s.replace(UNSTATED, _unit(unstated, job)))
    for unit_s in rows["per_s"].drop_nulls().unique().sort(descending=True):
        rate = "veh/h" if unit_s == HOURLY else f"vehicles in {show_duration(unit_s)}"
        job.report.say("unit", rate if unit_s else "vehicles in each period", first=True)
    count = pl.when(per_s == COUNT).then(value).otherwise(value * pl.col("interval_s") / per_s)
    return rows.with_columns(value=count).drop("per_s").rename({"value": "count"})


def _unit(rows: pl.DataFrame, job: ReadJob) -> int:
    """Vehicles are whole: five-minute counts as hourly rates are all multiples of 12."""
    rows = rows.filter(pl.col("interval_s") != HOURLY)
    if rows.is_empty():
        return COUNT
    value, factor = pl.col("value"), HOURLY / pl.col("interval_s")
    whole, as_rates, odds, high = rows.select(
        whole=(value % 1 == 0).mean(),
        as_rates=((value / factor).round(6) % 1 == 0).mean(),
        odds=value.n_unique() * factor.min().log10(),
        high=(value * factor).quantile(0.95),
    ).row(0)
    if as_rates > 0.98 and odds >= 4:
        job.report.assume("values are in veh/h, as they step like rates of whole vehicles (--unit)")
        return HOURLY
    if as_rates < 0.9 < whole and high <= _MAX_FLOW_VEH_H:
        job.report.assume("values, being whole numbers, count the vehicles of a period (--unit)")
        return COUNT
    raise UserError(
        f"The unit is ambiguous: values such as {rows['value'][0]:g} may count the vehicles of a "
        "period or be hourly rates. Give --unit count or --unit veh/h, or else --unit speed."
    )
