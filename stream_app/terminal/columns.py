"""How each kind of event reads as a row of a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from stream_app.events import (
    Alert,
    Forecast,
    Metering,
    Queue,
    Rejected,
    Speed,
    TravelTime,
    Volatility,
)
from stream_app.settings import Settings


def printable(text: str) -> str:
    """Control characters as escapes: what comes from a topic must not command the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def local_time(moment: datetime, zone: str, seconds: bool = False) -> str:
    return moment.astimezone(ZoneInfo(zone)).strftime(f"%Y-%m-%d %H:%M{':%S' * seconds}")


def lead_near(forecast: Forecast | Speed, ahead_s: int) -> int:
    """The index of the lead that is nearest to `ahead_s`."""
    return min(max(round(ahead_s / forecast.interval_s), 1), len(forecast.lower_80)) - 1


def ahead(forecast: Forecast | Speed, lead: int) -> str:
    return f"+{(lead + 1) * forecast.interval_s / 60:.3g} min"


def band_80(forecast: Forecast | Speed, lead: int) -> str:
    return f"{forecast.lower_80[lead]:.0f}-{forecast.upper_80[lead]:.0f}"


def condition(forecast: Forecast) -> str:
    return "fault" if not forecast.sensor_ok else "warming" if forecast.warming_up else "ok"


def alert_name(alert: Alert) -> str:
    return f"{alert.kind} ({alert.reason})" if alert.reason else alert.kind


def minutes(seconds: float) -> str:
    return f"{seconds / 60:.1f}"


@dataclass(frozen=True)
class EventColumns:
    """How `roadcast tail` shows one topic on a terminal."""

    event: type
    legend: str
    # Each row names its own columns, since sensors may differ in interval and horizon.
    cells: Callable[[Any, Settings], Sequence[tuple[str, str]]]


def _when(event: Forecast | Volatility | Speed, settings: Settings) -> str:
    zone = settings.for_sensor(event.sensor_id).timezone
    return local_time(event.origin, zone, seconds=event.interval_s % 60 != 0)


def _forecast(event: Forecast, settings: Settings) -> list[tuple[str, str]]:
    near, far = lead_near(event, 900), len(event.flow_veh_h) - 1
    return [
        ("time", _when(event, settings)),
        ("sensor", event.sensor_id),
        (">flow", f"{event.observed_veh_h:.0f}"),
        (">" + ahead(event, near), f"{event.flow_veh_h[near]:.0f}"),
        (">80% band", band_80(event, near)),
        (">" + ahead(event, far), f"{event.flow_veh_h[far]:.0f}"),
        ("state", condition(event)),
    ]


def _volatility(event: Volatility, settings: Settings) -> list[tuple[str, str]]:
    windows = zip(event.windows_min, event.volatility_veh_h, event.forecast_veh_h, strict=True)
    return [
        ("time", _when(event, settings)),
        ("sensor", event.sensor_id),
        (">trend", f"{event.trend_veh_h:.0f}"),
        *((f">{window} min", f"{now:.0f} ({soon:.0f})") for window, now, soon in windows),
    ]


def _alert(event: Alert, settings: Settings) -> list[tuple[str, str]]:
    zone = settings.for_sensor(event.sensor_id).timezone
    return [
        ("time", local_time(event.resolved_at or event.opened_at, zone)),
        ("sensor", event.sensor_id),
        ("state", event.state),
        ("kind", alert_name(event)),
        ("message", event.message),
    ]


def _rejected(event: Rejected, settings: Settings) -> list[tuple[str, str]]:
    return [
        ("topic[partition]@offset", f"{event.topic}[{event.partition}]@{event.offset}"),
        ("sensor", event.sensor_id or "-"),
        ("reason", event.reason),
        ("detail", event.detail),
    ]


def _metering(event: Metering, settings: Settings) -> list[tuple[str, str]]:
    return [
        ("valid until", local_time(event.valid_until, settings.timezone, seconds=True)),
        ("ramp", event.ramp_id),
        (">rate", f"{event.rate_veh_h:.0f}"),
        (">cycle", f"{event.cycle_s:.1f} s"),
        ("mode", event.mode),
        ("reason", event.reason or ""),
    ]


def _speed(event: Speed, settings: Settings) -> list[tuple[str, str]]:
    near, far = lead_near(event, 900), len(event.speed_km_h) - 1
    filled = event.observed_km_h is None
    now_km_h = event.filled_km_h if filled else event.observed_km_h
    return [
        ("time", _when(event, settings)),
        ("sensor", event.sensor_id),
        (">speed", "-" if now_km_h is None else f"{now_km_h:.0f}"),
        (">" + ahead(event, near), f"{event.speed_km_h[near]:.0f}"),
        (">80% band", band_80(event, near)),
        (">jam", f"{event.congestion_probability[near]:.0%}"),
        (">" + ahead(event, far), f"{event.speed_km_h[far]:.0f}"),
        ("state", "filled" if filled else "warming" if event.warming_up else "ok"),
    ]


def _travel_time(event: TravelTime, settings: Settings) -> list[tuple[str, str]]:
    leaving = event.origin + timedelta(seconds=event.interval_s)
    known = bool(event.travel_time_s)
    return [
        ("leaving", local_time(leaving, settings.timezone, seconds=event.interval_s % 60 != 0)),
        ("road", event.road),
        (">trip", minutes(event.travel_time_s[0]) if known else "-"),
        (
            ">80% band",
            f"{minutes(event.lower_80[0])}-{minutes(event.upper_80[0])}" if known else "-",
        ),
        (">usual", minutes(event.usual_s[0]) if event.usual_s else "-"),
        (">free flow", minutes(event.free_flow_s)),
        ("state", "unknown" if not known else "warming" if event.warming_up else "ok"),
    ]


def _queue(event: Queue, settings: Settings) -> list[tuple[str, str]]:
    return [
        ("time", local_time(event.origin + timedelta(seconds=event.interval_s), settings.timezone)),
        ("road", event.road),
        ("state", event.state),
        (">tail km", f"{event.tail_km:.1f}"),
        (">head km", f"{event.head_km:.1f}"),
        (">delay", minutes(event.delay_s)),
        ("kind", "unusual" if event.unusual else "usual"),
    ]


# A heading that starts with ">" is aligned to the right.
LAYOUTS = {
    "forecasts": EventColumns(Forecast, "Flows in veh/h", _forecast),
    "volatility": EventColumns(Volatility, "Volatility in veh/h, now (and forecast)", _volatility),
    "alerts": EventColumns(Alert, "Alerts as they open and resolve", _alert),
    "rejected": EventColumns(
        Rejected, "Messages that were not used; --json has the payloads", _rejected
    ),
    "metering": EventColumns(Metering, "Rates in veh/h", _metering),
    "speeds": EventColumns(Speed, "Speeds in km/h; jam is the chance of congestion", _speed),
    "travel-times": EventColumns(TravelTime, "Travel times in minutes", _travel_time),
    "queues": EventColumns(
        Queue, "Queues as they open, move and resolve; delays in minutes", _queue
    ),
}
