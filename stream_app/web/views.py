"""The answers that the page asks for, each of a bounded size. Times are seconds since 1970."""

from collections.abc import Callable
from heapq import nsmallest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_app.settings import Settings
from stream_app.web import alert_views, road_views
from stream_app.web.history import AlertHistory, RampHistory, SensorHistory, SpeedHistory
from stream_app.web.network import (
    Network,
    decode_forecast,
    decode_speed,
    decode_volatility,
    near_lead,
)
from stream_app.web.survey import Survey, natural, state_of

PAGE_SENSORS = 50
_PAGE_RAMPS, _SPARK_INTERVALS = 20, 36
_FEWEST_SCORED = 6

Json = dict[str, Any]


def overview(network: Network, survey: Survey, search: str, offset: int, now_s: float) -> Json:
    matches = _matcher(search)

    def wanted(sensor_id: str) -> bool:
        road = network.road_of(sensor_id) or ""
        return matches(f"{sensor_id} {network.name_of(sensor_id)} {road}")

    searching = bool(search.split())
    names = list(filter(wanted, survey.order)) if searching else survey.order
    offset = min(offset, max(len(names) - 1, 0)) // PAGE_SENSORS * PAGE_SENSORS
    roads = set(filter(matches, network.roads))
    if searching:
        roads |= network.roads.keys() & filter(None, map(network.road_of, names))
    ramps = [name for name in network.ramps if matches(f"{name} {network.name_of(name)}")]
    shown_ramps = nsmallest(_PAGE_RAMPS, ramps, lambda r: _ramp_order(network.ramps[r], now_s))
    return alert_views.feed(network, survey, roads, wanted if searching else lambda _: True) | {
        "road_s": survey.road_s,
        "states": survey.states,
        "found": len(names),
        "offset": offset,
        "page_size": PAGE_SENSORS,
        "sensors": [
            _row(network, survey, name)
            for name in names[offset : offset + PAGE_SENSORS]
            if name in network.sensors
        ],
        "roads_held": len(network.roads),
        "roads_found": len(roads),
        "roads": road_views.listed(network, survey, roads),
        "ramps_found": len(ramps),
        "ramps": [_ramp(network, network.ramps[name], now_s) for name in shown_ramps],
        "rejections": network.rejections.summary(now_s),
    }


def _matcher(search: str) -> Callable[[str], bool]:
    words = search.casefold().split()

    def matches(text: str) -> bool:
        folded = text.casefold()
        return all(word in folded for word in words)

    return matches


def _row(network: Network, survey: Survey, name: str) -> Json:
    sensor = network.sensors[name]
    row: Json = {
        "id": name,
        "name": network.name_of(name),
        "road": network.road_of(name),
        "state": state_of(sensor, survey.road_s),
        "speed_km_h": sensor.speed_km_h,
        "past": [],
        "ahead": [],
    }
    if sensor.forecast:
        ahead = decode_forecast(sensor.forecast).flow_veh_h
        row["past"] = sensor.flows.columns()[0, -_SPARK_INTERVALS:].tolist()
        row["ahead"] = ahead[: _SPARK_INTERVALS // 3]
    return row


def _expired(ramp: RampHistory, now_s: float) -> bool:
    """A meter that follows a replay writes old times: its advice lasts from when it came."""
    advice = ramp.advice
    lasts_s = (advice.valid_until - (advice.issued_at or advice.valid_until)).total_seconds()
    return now_s > max(advice.valid_until.timestamp(), ramp.heard_s + lasts_s)


def _ramp_order(ramp: RampHistory, now_s: float) -> tuple[bool, bool, str]:
    advice = ramp.advice
    return not _expired(ramp, now_s), advice.mode != "fallback", natural(advice.ramp_id)


def road_ramps(network: Network, road: str | None, now_s: float) -> list[Json]:
    """The meters on this road, for its picture."""
    return [
        _ramp(network, ramp, now_s) | {"post_km": ramp.advice.position_km}
        for ramp in network.ramps.values()
        if ramp.advice.road == road and isinstance(ramp.advice.position_km, float)
    ]


def _ramp(network: Network, ramp: RampHistory, now_s: float) -> Json:
    advice = ramp.advice
    return {
        "id": advice.ramp_id,
        "name": network.name_of(advice.ramp_id),
        "mode": "expired" if _expired(ramp, now_s) else advice.mode,
        "rate_veh_h": advice.rate_veh_h,
        "cycle_s": advice.cycle_s,
        "reason": advice.reason,
        "rates_veh_h": list(ramp.rates_veh_h),
    }


def detail(network: Network, survey: Survey, name: str, settings: Settings) -> Json | None:
    if (sensor := network.sensors.get(name)) is None:
        return None
    alerts = {a.event.id: a for a in network.alerts.values() if a.event.sensor_id == name}
    alerts |= {alert.id: AlertHistory(alert, alert.message) for alert in sensor.open_alerts}
    return {
        "id": name,
        "name": network.name_of(name),
        "road": network.road_of(name),
        "zone": settings.for_sensor(name).timezone,
        "state": state_of(sensor, survey.road_s),
        "alerts": alert_views.latest(network, survey, alerts.values()),
        "flow": _flow(sensor) if sensor.forecast else None,
        "volatility": _volatility(sensor) if sensor.volatility else None,
        "speed": sensor.speeds and _speed(sensor.speeds, survey),
    }


def _flow(sensor: SensorHistory) -> Json:
    event = decode_forecast(sensor.forecast)
    near = near_lead(event.interval_s, sensor.leads)
    observed, near_flow, lower_80, upper_80, far_flow = sensor.flows.columns()
    earlier = {near: near_flow, sensor.leads: far_flow}
    return {
        "latest": event,
        "near_lead": near,
        "times_s": list(sensor.flows.times_s()),
        "observed_veh_h": observed.tolist(),
        # Each is moved to the interval that it was for.
        "earlier": [
            {"lead_s": lead * event.interval_s, "flow_veh_h": _delayed(flow, lead).tolist()}
            for lead, flow in earlier.items()
        ],
        "record": _record(
            observed, *(_delayed(made, near) for made in (near_flow, lower_80, upper_80, observed))
        ),
    }


def _delayed(values: NDArray[np.float64], steps: int) -> NDArray[np.float64]:
    return np.concatenate([np.full(steps, np.nan), values])[: len(values)]


def _record(actual: NDArray[np.float64], *made: NDArray[np.float64]) -> Json | None:
    """How the forecasts at the near lead have done over the trail."""
    scored = np.isfinite([actual, *made]).all(axis=0)
    if scored.sum() < _FEWEST_SCORED:
        return None
    actual, flow, lower_80, upper_80, last = (values[scored] for values in (actual, *made))
    return {
        "points": len(actual),
        "mae_veh_h": float(abs(flow - actual).mean()),
        "persistence_mae_veh_h": float(abs(last - actual).mean()),
        "inside_80_pct": float(100 * ((lower_80 <= actual) & (actual <= upper_80)).mean()),
    }


def _volatility(sensor: SensorHistory) -> Json:
    return {
        "latest": decode_volatility(sensor.volatility),
        "times_s": list(sensor.volatilities.times_s()),
        "past_veh_h": sensor.volatilities.columns().tolist(),
    }


def _speed(speeds: SpeedHistory, survey: Survey) -> Json:
    event = decode_speed(speeds.payload)
    observed, filled, usual_km_h, usual_veh_h = speeds.trail.columns()
    return {
        "latest": event,
        "current": survey.is_current(speeds.valid_until_s),
        "near_lead": near_lead(event.interval_s, len(event.speed_km_h)),
        "times_s": list(speeds.trail.times_s()),
        "observed_km_h": observed.tolist(),
        "filled_km_h": filled.tolist(),
        "usual_km_h": _delayed(usual_km_h, 1).tolist(),
        "usual_veh_h": _delayed(usual_veh_h, 1).tolist(),
    }
