"""From each kind of event to its rows, whose values are in the order of their table's columns."""

from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import Any, NamedTuple

import msgspec

from stream_app.events import Alert, Forecast, Metering, Queue, Speed, TravelTime, Volatility
from stream_app.kafka.topics import Topics


class Target(NamedTuple):
    """A table, and how a row replaces the one that has its key."""

    table: str
    by_day: bool = False  # then its key is its first two columns, and otherwise its first
    updates: tuple[str, ...] = ()  # the columns that are replaced; if none are named, all


FLOWS, VOLATILITY, SPEEDS, TRAVEL_TIMES, QUEUE_MOVES, METERING = BY_DAY = tuple(
    Target(name, by_day=True)
    for name in ("flows", "volatility", "speeds", "travel_times", "queue_moves", "metering")
)
LATEST_FLOWS, LATEST_SPEEDS, LATEST_TRAVEL_TIMES = LATEST = tuple(
    Target(f"latest_{name}") for name in ("flows", "speeds", "travel_times")
)
# What has ended keeps the figures and words that it had before.
ALERTS, ALERT_ENDS = Target("alerts"), Target("alerts", updates=("resolved_at",))
QUEUES, QUEUE_ENDS = Target("queues"), Target("queues", updates=("resolved_at",))
IN_ORDER = *BY_DAY, *LATEST, ALERTS, ALERT_ENDS, QUEUES, QUEUE_ENDS

Row = tuple[Any, ...]
Rows = Iterator[tuple[Target, Row]]
_json = msgspec.json.Encoder().encode


def readers(topics: Topics) -> dict[str, Callable[[bytes], list[tuple[Target, Row]]]]:
    """By topic. Each raises ValueError, LookupError or ArithmeticError for what is no event."""

    def reader(kind: type, rows: Callable[[Any], Rows]) -> Callable[[bytes], Any]:
        decode: Callable[[bytes], Any] = msgspec.json.Decoder(kind).decode
        # PostgreSQL's text cannot hold a zero, so it gets the sign for one.
        return lambda payload: list(rows(decode(_without_zeros(payload))))

    return {
        topics.forecasts: reader(Forecast, _forecast),
        topics.volatility: reader(Volatility, _volatility),
        topics.alerts: reader(Alert, _alert),
        topics.metering: reader(Metering, _metering),
        topics.speeds: reader(Speed, _speed),
        topics.travel_times: reader(TravelTime, _travel_time),
        topics.queues: reader(Queue, _queue),
    }


def _without_zeros(payload: bytes) -> bytes:
    if rb"\u0000" not in payload:
        return payload
    return rb"\\".join(part.replace(rb"\u0000", rb"\u2400") for part in payload.split(rb"\\"))


def _array(numbers: list[Any]) -> str:
    """psycopg takes ten times as long to write a list."""
    return "{" + _json(numbers).decode()[1:-1] + "}"


def _forecast(e: Forecast) -> Rows:
    flows, lower, upper, step_s = e.flow_veh_h, e.lower_80, e.upper_80, e.interval_s
    far = len(flows) - 1
    near = min(max(round(900 / step_s) - 1, 0), far)
    yield FLOWS, (
        e.sensor_id, e.origin, e.observed_veh_h, step_s, e.speed_km_h, e.occupancy_pct,
        flows[0], lower[0], upper[0],
        (near + 1) * step_s, flows[near], lower[near], upper[near],
        (far + 1) * step_s, flows[far], lower[far], upper[far],
        e.sensor_ok, e.warming_up,
    )  # fmt: skip
    yield LATEST_FLOWS, (
        e.sensor_id, e.origin, step_s, e.valid_until, e.model, e.sensor_ok, e.warming_up,
        e.observed_veh_h, *map(_array, (flows, lower, upper, e.lower_95, e.upper_95)),
    )  # fmt: skip


def _volatility(e: Volatility) -> Rows:
    arrays = _array(e.windows_min), _array(e.volatility_veh_h), _array(e.forecast_veh_h)
    yield VOLATILITY, (e.sensor_id, e.origin, e.trend_veh_h, e.lead_s, *arrays)


def _alert(e: Alert) -> Rows:
    yield ALERT_ENDS if e.resolved_at else ALERTS, (
        e.id, e.sensor_id, e.kind, e.reason, e.opened_at, e.resolved_at,
        e.observed_veh_h, e.expected_veh_h, e.message,
    )  # fmt: skip


def _metering(e: Metering) -> Rows:
    time = e.issued_at or e.valid_until
    yield METERING, (e.ramp_id, time, e.rate_veh_h, e.mode, e.reason, e.queue_veh, e.wait_s)


def _speed(e: Speed) -> Rows:
    filled = e.observed_km_h is None
    now_km_h = e.filled_km_h if filled else e.observed_km_h
    yield SPEEDS, (e.sensor_id, e.origin, now_km_h, filled)
    yield LATEST_SPEEDS, (
        e.sensor_id, e.origin, e.interval_s, e.valid_until, e.road, e.position_km, e.distance_km,
        now_km_h, e.free_flow_km_h,
        *map(_array, (e.speed_km_h, e.lower_80, e.upper_80, e.congestion_probability)),
    )  # fmt: skip


def _travel_time(e: TravelTime) -> Rows:
    arrays = e.travel_time_s, e.lower_80, e.upper_80, e.usual_s
    trip_s, lower_s, upper_s, usual_s = (values[0] if values else None for values in arrays)
    leaving = e.origin + timedelta(seconds=e.interval_s)
    yield TRAVEL_TIMES, (
        e.road, leaving, trip_s, lower_s, upper_s, e.instantaneous_s, usual_s, e.free_flow_s,
    )  # fmt: skip
    yield LATEST_TRAVEL_TIMES, (
        e.road, e.origin, e.interval_s, e.valid_until, e.length_km, *map(_array, arrays),
    )  # fmt: skip


def _queue(e: Queue) -> Rows:
    yield QUEUE_MOVES, (e.id, e.origin, e.state, e.tail_km, e.head_km, e.delay_s)
    yield QUEUE_ENDS if e.resolved_at else QUEUES, (
        e.id, e.road, e.opened_at, e.resolved_at, e.tail_km, e.head_km, e.delay_s, e.unusual,
        e.sensor_ids, e.message,
    )  # fmt: skip
