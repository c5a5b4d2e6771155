"""The simulated motorway's readings: weeks of history, then days with mishaps."""

from collections.abc import Iterator
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from stream_app.local.motorway import INTERVAL_S, RAMP_ENTRANCES, SENSORS, Measured, Motorway

FAILING_SENSOR = "sim-north-km03"

_DAY_S = 86400
_HISTORY_DAYS = 21
_HEAD_START_DAYS = 100  # at 200 times real time, the road reaches the present after 12 hours
_FIRST_MORNING = time(6, 0)
_QUIET_H = 3  # the hours before _FIRST_MORNING, when the road is all but empty
_FILL_S = 3 * INTERVAL_S  # a copy of the road starts empty, and is measured once traffic fills it


def first_morning_s(now_s: float, zone: ZoneInfo) -> int:
    """The start of a Tuesday's rush hour, far enough back for time to run fast."""
    day = datetime.fromtimestamp(now_s, zone).date() - timedelta(_HEAD_START_DAYS)
    tuesday = day - timedelta((day.weekday() - 1) % 7)
    return int(datetime.combine(tuesday, _FIRST_MORNING, zone).timestamp())


class SimulatedRoad:
    """Gives frames of readings, with the columns of `formats.Dataset.frame`."""

    def __init__(self, start_s: int, zone: ZoneInfo) -> None:
        self.start_s, self._zone = start_s, zone
        self.ramp_rates_veh_h: dict[str, float] = {}  # by entrance, unless its signal is dark
        self._random = np.random.default_rng(0)
        self._motorway = Motorway(1, self._random)
        quiet_s = start_s - _QUIET_H * 3600
        self._run_up = [
            self._frame([s], self._motorway.advance(self._local([s])))
            for s in range(quiet_s - _FILL_S, start_s, INTERVAL_S)
        ][_FILL_S // INTERVAL_S :]

    @property
    def ramp_queue_veh(self) -> dict[str, float]:
        return dict(zip(RAMP_ENTRANCES, self._motorway.ramp_queue_veh[0].tolist(), strict=True))

    def history(self) -> pl.DataFrame:
        """The uneventful weeks up to `start_s`."""
        end_s = self.start_s - _QUIET_H * 3600
        days_s = range(end_s - _HISTORY_DAYS * _DAY_S, end_s, _DAY_S)
        days = Motorway(_HISTORY_DAYS, self._random)
        frames = []
        for offset_s in range(-_FILL_S, _DAY_S, INTERVAL_S):
            starts_s = [day_s + offset_s for day_s in days_s]
            measured = days.advance(self._local(starts_s))
            if offset_s >= 0:
                frames.append(self._frame(starts_s, measured))
        return pl.concat(frames + self._run_up).sort("start_s", maintain_order=True)

    def intervals(self) -> Iterator[pl.DataFrame]:
        """Without end. Each is simulated when asked for, at the ramp rates of that moment."""
        start_s, frozen = self.start_s, None
        failing = SENSORS.index(FAILING_SENSOR)
        while True:
            [local] = self._local([start_s])
            blocked, stuck = _mishaps(local)
            measured = self._motorway.advance([local], self.ramp_rates_veh_h, blocked)
            frozen = (frozen or [values[0, failing] for values in measured]) if stuck else None
            for values, value in zip(measured, frozen or (), strict=False):
                values[0, failing] = value
            yield self._frame([start_s], measured)
            start_s += INTERVAL_S

    def _local(self, starts_s: list[int]) -> list[datetime]:
        return [datetime.fromtimestamp(start_s, self._zone) for start_s in starts_s]

    @staticmethod
    def _frame(starts_s: list[int], measured: Measured) -> pl.DataFrame:
        columns = {
            "sensor_id": SENSORS * len(starts_s),
            "start_s": np.repeat(starts_s, len(SENSORS)),
            "interval_s": np.full(measured.vehicles.size, INTERVAL_S),
            "count": measured.vehicles.ravel(),
            "occupancy_pct": measured.occupancy_pct.ravel(),
            "speed_km_h": measured.speed_km_h.ravel(),
        }
        return pl.DataFrame(columns, nan_to_null=True)


# By weekday, from Monday: the local hours at which a crash blocks the southbound road for 45
# minutes, and at which a northbound detector sticks for two and a half hours.
_CRASH_H = (14.0, 7.0, 16.5, None, 11.0, 13.0, None)
_STUCK_H = (None, 6.1, None, 9.0, None, None, 12.0)


def _mishaps(local: datetime) -> tuple[bool, bool]:
    hour = local.hour + local.minute / 60

    def during(from_h: float | None, length_h: float) -> bool:
        return from_h is not None and from_h <= hour < from_h + length_h

    return during(_CRASH_H[local.weekday()], 0.75), during(_STUCK_H[local.weekday()], 2.5)
