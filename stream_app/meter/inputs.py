"""What a ramp's sensors say, if all of it can be trusted."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from stream_app.events import Forecast
from stream_app.meter.ramp import Ramp
from stream_app.subscriber import NoForecast, flow_at, trusted

_MAX_FLOW_VEH_H = 100_000


@dataclass(frozen=True)
class Inputs:
    upstream_veh_h: float  # the forecast, with its margin
    upstream: Forecast
    downstream: Forecast | None
    arrivals: Forecast | None

    @property
    def occupancy_pct(self) -> float | None:
        return self.downstream.occupancy_pct if self.downstream else None


def gather(ramp: Ramp, latest: Mapping[str, Forecast], now: datetime) -> Inputs:
    """Raises NoForecast with the reason."""

    def checked(sensor_id: str, only_measured: bool) -> Forecast:
        if sensor_id not in latest:
            raise NoForecast(f"There is no forecast for {sensor_id} yet.")
        event = trusted(latest[sensor_id], now, allow_warming=only_measured)
        if not _plausible(event):
            raise NoForecast(f"The forecast for {sensor_id} is malformed.")
        return event

    upstream = checked(ramp.upstream, only_measured=False)
    # A --lead past the horizon reads the horizon's end.
    last_s = len(upstream.flow_veh_h) * upstream.interval_s
    ahead_s = (now - upstream.origin).total_seconds() + ramp.lead_s
    flow = flow_at(upstream, upstream.origin + timedelta(seconds=min(max(ahead_s, 0), last_s)))
    margins = {"none": flow.flow_veh_h, "80": flow.upper_80, "95": flow.upper_95}
    inputs = Inputs(
        min(margins[ramp.band], _MAX_FLOW_VEH_H),
        upstream,
        checked(ramp.downstream, only_measured=True) if ramp.downstream else None,
        checked(ramp.arrivals, only_measured=True) if ramp.arrivals else None,
    )
    if ramp.law != "demand-capacity" and inputs.occupancy_pct is None:
        raise NoForecast(f"{ramp.downstream} reports no occupancy, which {ramp.law} needs.")
    return inputs


def jam(ramp: Ramp, inputs: Inputs) -> str:
    """The sign of a jam on the motorway, or nothing."""
    for event in filter(None, (inputs.downstream, inputs.upstream)):
        occupancy, speed = event.occupancy_pct, event.speed_km_h
        if occupancy is not None:
            if occupancy >= ramp.jam_occupancy_pct:
                return f"Occupancy at {event.sensor_id} is {occupancy:.0f}%"
        # Some sensors report a speed of 0 when nobody passed.
        elif speed is not None and speed < ramp.jam_speed_km_h and event.observed_veh_h > 0:
            return f"Speed at {event.sensor_id} is {speed:.0f} km/h"
    return ""


def _plausible(event: Forecast) -> bool:
    return (
        0 < event.interval_s <= 3600
        and 1900 <= event.origin.year < 9000
        # Else one wrong event could be believed for ever.
        and (event.valid_until - event.origin).total_seconds() <= 86400
        and 0 <= event.observed_veh_h <= _MAX_FLOW_VEH_H
        and 0 <= (event.occupancy_pct or 0) <= 100
    )
