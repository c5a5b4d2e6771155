"""Small files of simulated readings."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl

MONDAY = datetime(2024, 3, 4)


def write(path, counts_by_sensor, minutes=5, start=MONDAY):
    """Local times. A count of None is a gap."""
    rows = [
        (sensor_id, (start + timedelta(minutes=minutes * i)).isoformat(), float(count))
        for sensor_id, counts in counts_by_sensor.items()
        for i, count in enumerate(counts)
        if count is not None
    ]
    pl.DataFrame(rows, ["sensor_id", "timestamp", "count"], orient="row").write_csv(path)
    return str(path)


def traffic(days, seed=0, minutes=5):
    """Counts with one peak a day."""
    hours = np.arange(days * 1440 // minutes) * minutes / 60
    return np.random.default_rng(seed).poisson(150 - 100 * np.cos(2 * np.pi * hours / 24)).tolist()
