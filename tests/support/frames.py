"""Readings as `formats.Dataset.frame` holds them."""

import polars as pl


def frame(*rows):
    """Rows of sensor_id, start_s, interval_s and count, then perhaps occupancy and speed."""
    schema = {"sensor_id": str, "start_s": int, "interval_s": int, "count": float}
    schema |= {"occupancy_pct": float, "speed_km_h": float}
    return pl.DataFrame([(*row, None, None)[:6] for row in rows], schema, orient="row")
