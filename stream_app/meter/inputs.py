"""What a ramp's sensors say, if all of it can be trusted."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

from stream_app.events import Forecast, Speed
from stream_app.meter.breakdowns import Learnt
from stream_app.meter.ramp import Ramp
from stream_app.subscriber import Flow, NoForecast, flow_at, trusted

_MAX_FLOW_VEH_H = 100_000
_CONGESTED = 0.6  # of free flow
_CONGESTION_AHEAD_S = 600
_BELOW_JAM = 0.9  # a learnt target stays under this share of --jam-occupancy


class RampInputs(NamedTuple):
    upstream_veh_h: float  # the forecast, with its margin
    upstream: Forecast
    downstream: Forecast | None
    arrivals: Forecast | None
    capacity_veh_h: float | None  # None until it is learnt
    target_pct: float
    # Only for the predictive law.
    congestion: float  # its highest probability at the merge in the next minutes
    ramp_veh_h: float | None  # the forecast of arrivals, with its margin

    @property
    def occupancy_pct(self) -> float | None:
        return self.downstream.occupancy_pct if self.downstream else None


def gather(
    ramp: Ramp,
    latest: Mapping[str, Forecast],
    speeds: Mapping[str, Speed],
    learnt: Learnt,
    now: datetime,
) -> RampInputs:
    """Raises NoForecast with the reason."""

    def checked(sensor_id: str, only_measured: bool) -> Forecast:
        if sensor_id not in latest:
            raise NoForecast(f"There is no forecast for {sensor_id} yet.")
        event = trusted(latest[sensor_id], now, allow_warming=only_measured)
        if not plausible(event):
            raise NoForecast(f"The forecast for {sensor_id} is malformed.")
        return event

    upstream = checked(ramp.upstream, only_measured=ramp.law == "coordinated")
    downstream = checked(ramp.downstream, only_measured=True) if ramp.downstream else None
    arrivals = checked(ramp.arrivals, only_measured=True) if ramp.arrivals else None
    if ramp.law != "demand-capacity" and (not downstream or downstream.occupancy_pct is None):
        raise NoForecast(
            f"{ramp.downstream} reports no occupancy, which {ramp.law} needs. "
            "If it never does, use --law demand-capacity."
        )
    capacity_veh_h, target_pct = ramp.capacity_veh_h or learnt.capacity_veh_h, _target(ramp, learnt)
    if ramp.law == "demand-capacity" and not capacity_veh_h:
        raise NoForecast("No breakdown has shown this merge's capacity yet. Set --capacity.")

    congestion, ramp_veh_h = 0.0, None
    if ramp.law == "predictive":
        congestion = max(_congestion(speeds.get(name), now) for name in ramp.merge_sensors)
        upstream_veh_h = _planned(ramp, upstream, now, congestion)
        if arrivals and not arrivals.warming_up:
            with suppress(NoForecast):
                ramp_veh_h = _planned(ramp, arrivals, now, congestion)
    elif ramp.law == "coordinated":
        upstream_veh_h = upstream.observed_veh_h
    else:
        upstream_veh_h = _planned(ramp, upstream, now, 1.0)
    events, limits = (upstream, downstream, arrivals), (capacity_veh_h, target_pct)
    return RampInputs(upstream_veh_h, *events, *limits, congestion, ramp_veh_h)


def _target(ramp: Ramp, learnt: Learnt) -> float:
    if ramp.learns_target and learnt.occupancy_pct:
        return min(learnt.occupancy_pct, _BELOW_JAM * ramp.jam_occupancy_pct)
    return ramp.target_occupancy_pct


def _planned(ramp: Ramp, event: Forecast, now: datetime, caution: float) -> float:
    """The flow `--lead` from now, raised by this share of the way to the top of `--band`."""
    # A --lead past the horizon reads the horizon's end.
    last_s = len(event.flow_veh_h) * event.interval_s
    ahead_s = (now - event.origin).total_seconds() + ramp.lead_s
    flow: Flow = flow_at(event, event.origin + timedelta(seconds=min(max(ahead_s, 0), last_s)))
    top_veh_h = {"none": flow.flow_veh_h, "80": flow.upper_80, "95": flow.upper_95}[ramp.band]
    return min((1 - caution) * flow.flow_veh_h + caution * top_veh_h, _MAX_FLOW_VEH_H)


def _congestion(event: Speed | None, now: datetime) -> float:
    """Without a speed forecast to trust, the law goes on as if congestion were unlikely."""
    if not event or event.warming_up or event.interval_s <= 0:
        return 0.0
    if not event.origin <= now <= event.valid_until:
        return 0.0
    leads = max(_CONGESTION_AHEAD_S // event.interval_s, 1)
    return max((p for p in event.congestion_probability[:leads] if 0 <= p <= 1), default=0.0)


def jam(ramp: Ramp, *events: Forecast | None) -> str:
    """The sign of a jam at one of these sensors, or nothing."""
    for event in filter(None, events):
        occupancy, speed = event.occupancy_pct, event.speed_km_h
        if occupancy is not None:
            if occupancy >= ramp.jam_occupancy_pct:
                return f"Occupancy at {event.sensor_id} is {occupancy:.0f}%"
        # Some sensors report a speed of 0 when nobody passed.
        elif speed is not None and speed < ramp.jam_speed_km_h and event.observed_veh_h > 0:
            return f"Speed at {event.sensor_id} is {speed:.0f} km/h"
    return ""


def congested(ramp: Ramp, event: Forecast, speed: Speed | None) -> bool:
    """By the road stage's rule or the jam guard's: one moving lane can keep a mean speed high."""
    if jam(ramp, event):
        return True
    if not speed or event.speed_km_h is None or event.observed_veh_h == 0:
        return False
    return event.speed_km_h < _CONGESTED * speed.free_flow_km_h


def plausible(event: Forecast) -> bool:
    return (
        0 < event.interval_s <= 3600
        and 1900 <= event.origin.year < 9000
        # Else one wrong event could be believed for ever.
        and (event.valid_until - event.origin).total_seconds() <= 86400
        and 0 <= event.observed_veh_h <= _MAX_FLOW_VEH_H
        and 0 <= (event.occupancy_pct or 0) <= 100
    )
