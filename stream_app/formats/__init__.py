"""Read the files and feeds that agencies have."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from stream_app.errors import UserError
from stream_app.formats.csv_out import unguarded
from stream_app.formats.options import FileOptions
from stream_app.formats.table import Table
from stream_app.settings import Settings

__all__ = ["FileOptions", "Table", "read"]

_NO_FLAGS = FileOptions()


def read(paths: Sequence[str], settings: Settings, options: FileOptions = _NO_FLAGS) -> Table:
    rows = pl.concat([_load(path, settings) for path in paths])
    frame = rows.drop_nulls("at").filter(pl.coalesce("count", "flow_veh_h") >= 0)
    step = pl.col("at").diff().over("sensor_id")
    frame = frame.unique(["sensor_id", "at"], keep="first").sort("at", "sensor_id")
    steps = frame.select("sensor_id", step=step).group_by("sensor_id")
    frame = frame.join(
        steps.agg(pl.col("step").drop_nulls().mode().min()), on="sensor_id", maintain_order="left"
    )
    interval = pl.coalesce("interval_s", "step", settings.interval_s).cast(pl.Int32)
    frame = frame.select(
        "sensor_id",
        start_s="at",
        interval_s=interval,
        count=pl.coalesce("count", pl.col("flow_veh_h") * interval / 3600),
        occupancy_pct="occupancy_pct",
        speed_km_h="speed_km_h",
    )
    if frame.is_empty():
        raise UserError(f"{paths[0]} holds no readings.")
    account = f"Read {frame.height:,} readings; skipped {rows.height - frame.height:,} rows."
    return Table(frame, frame["interval_s"].mode().sort()[0], account)


def _load(path: str, settings: Settings) -> pl.DataFrame:
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    rows = pl.read_parquet(raw) if raw[:4] == b"PAR1" else pl.read_csv(raw, infer_schema=False)
    if not {"sensor_id", "timestamp"} <= set(rows.columns):
        raise UserError(f"{path} needs the columns sensor_id, timestamp and count or flow_veh_h.")
    numbers = ("interval_s", "count", "flow_veh_h", "occupancy_pct", "speed_km_h")
    rows = rows.select(
        unguarded(pl.col("sensor_id").cast(pl.String)).alias("sensor_id"),
        "timestamp",
        *((pl.col(n) if n in rows else pl.lit(None)).cast(pl.Float64).alias(n) for n in numbers),
    )
    stamps = rows["timestamp"]
    if stamps.dtype == pl.String:
        stamps = stamps.str.to_datetime(time_zone="UTC" if len(stamps[0]) > 19 else None)
    rows = rows.with_columns(stamps)
    if getattr(stamps.dtype, "time_zone", None):
        return rows.with_columns(at=stamps.dt.epoch("s")).drop("timestamp")
    zones = {name: settings.for_sensor(name).timezone for name in rows["sensor_id"].unique()}
    first = pl.struct("sensor_id", "timestamp").is_first_distinct()
    fold = pl.when(first).then(pl.lit("earliest")).otherwise(pl.lit("latest"))
    return pl.concat(
        rows.filter(pl.col("sensor_id").is_in([n for n in zones if zones[n] == zone]))
        .with_columns(
            at=pl.col("timestamp")
            .dt.replace_time_zone(zone, ambiguous=fold, non_existent="null")
            .dt.epoch("s")
        )
        .drop("timestamp")
        for zone in set(zones.values())
    )
