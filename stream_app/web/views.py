"""The answers that the page asks for, each of a bounded size. Times are seconds since 1970."""

from collections.abc import Iterable
from heapq import nlargest, nsmallest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_app.events import Alert
from stream_app.settings import Settings
from stream_app.web.network import (
    Network,
    Ramp,
    Sensor,
    decode_forecast,
    decode_volatility,
    near_lead,
)
from stream_app.web.survey import Survey, natural, state_of

PAGE_SENSORS = 50
_FEED_ALERTS, _PAGE_RAMPS, _SPARK_INTERVALS = 40, 20, 36
_FEWEST_SCORED = 6

Json = dict[str, Any]


def overview(network: Network, survey: Survey, search: str, offset: int, now_s: float) -> Json:
    words = search.casefold().split()
    names = _matching(survey.order, words)
    offset = min(offset, max(len(names) - 1, 0)) // PAGE_SENSORS * PAGE_SENSORS
    ramps = _matching(network.ramps, words)
    shown_ramps = nsmallest(_PAGE_RAMPS, ramps, lambda r: _ramp_order(network.ramps[r], now_s))
    return {
        "road_s": survey.road_s,
        "states": survey.states,
        "found": len(names),
        "offset": offset,
        "page_size": PAGE_SENSORS,
        "sensors": [
            _row(name, sensor, survey)
            for name in names[offset : offset + PAGE_SENSORS]
            if (sensor := network.sensors.get(name))
        ],
        "alerts": _latest(
            alert
            for alert in network.alerts.values()
            if not words or all(word in alert.sensor_id.casefold() for word in words)
        ),
        "ramps_found": len(ramps),
        "ramps": [_ramp(network.ramps[name], now_s) for name in shown_ramps],
    }


def _matching(names: Iterable[str], words: list[str]) -> list[str]:
    found = list(names)
    for word in words:
        found = [name for name in found if word in name.casefold()]
    return found


def _row(name: str, sensor: Sensor, survey: Survey) -> Json:
    row: Json = {"id": name, "state": state_of(sensor, survey.road_s), "past": [], "ahead": []}
    if sensor.forecast:
        ahead = decode_forecast(sensor.forecast).flow_veh_h
        row["past"] = sensor.flows.columns()[0, -_SPARK_INTERVALS:].tolist()
        row["ahead"] = ahead[: _SPARK_INTERVALS // 3]
    return row


def _latest(alerts: Iterable[Alert]) -> list[Json]:
    """Open alerts first, and the newest of each sort first."""

    def order(alert: Alert) -> tuple[bool, float]:
        return alert.state == "open", alert.opened_at.timestamp()

    return [
        {
            "id": alert.id,
            "sensor_id": alert.sensor_id,
            "kind": alert.kind,
            "message": alert.message,
            "opened_s": alert.opened_at.timestamp(),
            "resolved_s": alert.resolved_at and alert.resolved_at.timestamp(),
        }
        for alert in nlargest(_FEED_ALERTS, alerts, order)
    ]


def _expired(ramp: Ramp, now_s: float) -> bool:
    """A meter that follows a replay writes old times: its advice lasts from when it came."""
    advice = ramp.advice
    lasts_s = (advice.valid_until - (advice.issued_at or advice.valid_until)).total_seconds()
    return now_s > max(advice.valid_until.timestamp(), ramp.heard_s + lasts_s)


def _ramp_order(ramp: Ramp, now_s: float) -> tuple[bool, bool, str]:
    advice = ramp.advice
    return not _expired(ramp, now_s), advice.mode != "fallback", natural(advice.ramp_id)


def _ramp(ramp: Ramp, now_s: float) -> Json:
    advice = ramp.advice
    return {
        "id": advice.ramp_id,
        "mode": "expired" if _expired(ramp, now_s) else advice.mode,
        "rate_veh_h": advice.rate_veh_h,
        "cycle_s": advice.cycle_s,
        "reason": advice.reason,
        "rates_veh_h": list(ramp.rates_veh_h),
    }


def detail(network: Network, survey: Survey, name: str, settings: Settings) -> Json | None:
    if (sensor := network.sensors.get(name)) is None:
        return None
    alerts = {alert.id: alert for alert in network.alerts.values() if alert.sensor_id == name}
    return {
        "id": name,
        "zone": settings.for_sensor(name).timezone,
        "state": state_of(sensor, survey.road_s),
        "alerts": _latest((alerts | {alert.id: alert for alert in sensor.open_alerts}).values()),
        "flow": _flow(sensor) if sensor.forecast else None,
        "volatility": _volatility(sensor) if sensor.volatility else None,
    }


def _flow(sensor: Sensor) -> Json:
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


def _volatility(sensor: Sensor) -> Json:
    return {
        "latest": decode_volatility(sensor.volatility),
        "times_s": list(sensor.volatilities.times_s()),
        "past_veh_h": sensor.volatilities.columns().tolist(),
    }
