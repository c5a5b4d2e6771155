"""From one row a vehicle to one row a period."""

import polars as pl

from stream_app.formats.read_report import ReadReport

_MAX_QUIET_S = 86400


def binned(rows: pl.DataFrame, period_s: int, report: ReadReport) -> pl.DataFrame:
    """`into_s` is how far into its period each vehicle passed, and `site` names its counter."""
    at_s, speed = pl.col("at_s"), pl.col("speed_km_h")
    counts = rows.group_by("site", "sensor_id", at_s - pl.col("into_s")).agg(
        speed.filter(speed > 0).mean(), value=pl.len()
    )
    # A period is empty, and no gap, if the counter saw some vehicle within a day around it.
    quiet_s = (at_s.shift(-1) - at_s).over("site")
    seen = counts.select("site", at_s).unique().sort("at_s").with_columns(quiet_s=quiet_s)
    report.skip(int((seen["quiet_s"] > _MAX_QUIET_S).sum()), "spells of over a day with no vehicle")
    until_s = at_s + pl.when(pl.col("quiet_s") <= _MAX_QUIET_S).then("quiet_s").otherwise(1)
    return (
        seen.select("site", at_s=pl.int_ranges(at_s, until_s, period_s))
        .explode("at_s")
        .join(counts.select("site", "sensor_id").unique(), "site")
        .join(counts, ["site", "sensor_id", "at_s"], "left")
        .with_columns(pl.col("value").fill_null(0), interval_s=period_s, ends=False, per_s=0)
    )
