"""What a forecast says about a time, and whether to believe it."""

from datetime import datetime
from math import inf
from typing import NamedTuple

from stream_app.errors import RoadcastError
from stream_app.events import Forecast


class NoForecast(RoadcastError):
    """There is no forecast to act on. The message says why."""


class Flow(NamedTuple):
    """The forecast for one interval and its bands, in veh/h."""

    flow_veh_h: float
    lower_80: float
    upper_80: float
    lower_95: float
    upper_95: float


def trusted(forecast: Forecast, now: datetime, *, allow_warming: bool = False) -> Forecast:
    """The same forecast. Raises NoForecast if it is stale, warming up or of a faulty sensor."""
    _require_zone(now)
    if now > forecast.valid_until:
        doubt = f"is stale: it expired at {_shown(forecast.valid_until)}"
    elif (forecast.origin - now).total_seconds() > forecast.interval_s:
        doubt = f"is from the future, {_shown(forecast.origin)}: check the sensor's clock"
    elif not forecast.sensor_ok:
        doubt = "comes from a faulty sensor"
    elif forecast.warming_up and not allow_warming:
        doubt = "is still warming up"
    else:
        return forecast
    raise NoForecast(f"The forecast for {forecast.sensor_id} {doubt}.")


def flow_at(forecast: Forecast, time: datetime) -> Flow:
    """For the interval that holds `time`. Raises NoForecast if the forecast has none.

    The interval just observed counts as the first one forecast, because clocks differ a little.
    """
    _require_zone(time)
    f = forecast
    columns = f.flow_veh_h, f.lower_80, f.upper_80, f.lower_95, f.upper_95
    leads = len(f.flow_veh_h)
    if 0 < f.interval_s <= 86400 and leads and all(len(column) == leads for column in columns):
        lead = (time - f.origin).total_seconds() // f.interval_s
        if not 0 <= lead <= leads:
            raise NoForecast(f"The forecast for {f.sensor_id} does not cover {_shown(time)}.")
        flow = Flow(*(column[max(int(lead) - 1, 0)] for column in columns))
        if all(0 <= value < inf for value in flow):
            return flow
    raise NoForecast(f"The forecast for {f.sensor_id} is malformed.")


def _require_zone(time: datetime) -> None:
    if time.utcoffset() is None:
        raise ValueError(f"{time} has no time zone. Give it one, as datetime.now(UTC) does.")


def _shown(time: datetime) -> str:
    # Other zones are left alone: converting a time near year 1 or 9999 overflows.
    return time.isoformat(timespec="seconds").replace("+00:00", "Z")
