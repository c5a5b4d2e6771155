"""The events that roadcast writes. Times are in UTC and flows in veh/h, to 0.1.

The descriptions here become docs/schemas and the tables of docs/events.md.
"""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

AlertKind = Literal["ape_spike", "structural_change", "sensor_fault"]
FaultReason = Literal["stuck", "zero", "silent", "implausible"]
RejectionReason = Literal["invalid", "late", "future", "too_large", "too_many_sensors"]
MeterMode = Literal["off", "metering", "congested", "queue_override", "fallback"]
QueueState = Literal["open", "moved", "resolved"]


def _is(description: str) -> Meta:
    return Meta(description=description)


_Time = Annotated[datetime, Meta(tz=True)]
_Schema = Annotated[int, _is("The version of this layout. Fields may be added within one.")]
_SensorId = Annotated[str, _is("The sensor, and the message's key.")]
_Origin = Annotated[_Time, _is("The start of the interval just observed.")]
_Interval = Annotated[int, _is("The length of this sensor's intervals.")]
_Road = Annotated[str, _is("The road, and the message's key.")]
_RoadInterval = Annotated[int, _is("The length of this road's intervals.")]
_ValidUntil = Annotated[_Time, _is("Stale after this: three intervals after `origin`.")]
_WarmingUp = Annotated[bool, _is("The model lacks history, and fell back on a simpler rule.")]


class Forecast(Struct, kw_only=True, gc=False):
    """Element i of each array is for the interval that starts i + 1 intervals after `origin`."""

    schema: _Schema = 1
    sensor_id: _SensorId
    model: Annotated[str, _is("The model that made it.")]
    origin: _Origin
    interval_s: _Interval
    valid_until: _ValidUntil
    warming_up: _WarmingUp
    sensor_ok: Annotated[bool, _is("False for a faulty sensor, which is forecast by its profile.")]
    observed_veh_h: Annotated[float, _is("The flow in the interval just observed.")]
    occupancy_pct: Annotated[float | None, _is("Its occupancy, if the sensor gave one.")] = None
    speed_km_h: Annotated[float | None, _is("Its mean speed, if the sensor gave one.")] = None
    flow_veh_h: Annotated[list[float], _is("The forecast for each interval up to the horizon.")]
    lower_80: Annotated[list[float], _is("The flow should fall below this 10% of the time.")]
    upper_80: Annotated[list[float], _is("The flow should exceed this 10% of the time.")]
    lower_95: Annotated[list[float], _is("The flow should fall below this 2.5% of the time.")]
    upper_95: Annotated[list[float], _is("The flow should exceed this 2.5% of the time.")]


class Volatility(Struct, kw_only=True, gc=False):
    """How far flow strays from its trend over each window, now and `lead_s` ahead."""

    schema: _Schema = 1
    sensor_id: _SensorId
    origin: _Origin
    interval_s: _Interval
    trend_veh_h: Annotated[float, _is("The flow's trend, from past readings alone.")]
    windows_min: Annotated[list[int], _is("The window of each element of the two arrays.")]
    volatility_veh_h: Annotated[list[float], _is("The root mean square of flow minus trend.")]
    lead_s: Annotated[int, _is("How far ahead `forecast_veh_h` looks.")]
    forecast_veh_h: Annotated[list[float], _is("The volatility expected then.")]


class Alert(Struct, kw_only=True):
    """Written when an alert opens and again, with the same `id`, when it resolves."""

    schema: _Schema = 1
    id: Annotated[str, _is("Pairs the two events of one alert.")]
    sensor_id: _SensorId
    kind: Annotated[AlertKind, _is("One odd reading, a lasting change, or a broken sensor.")]
    reason: Annotated[FaultReason | None, _is("Set for a `sensor_fault`.")] = None
    state: Annotated[Literal["open", "resolved"], _is("Which of the two events this is.")]
    opened_at: Annotated[_Time, _is("The end of the interval that set it off.")]
    resolved_at: Annotated[_Time | None, _is("Null while it is open.")]
    observed_veh_h: Annotated[float | None, _is("The flow that was measured, if any.")]
    expected_veh_h: Annotated[float | None, _is("The flow that was expected, if any.")]
    message: Annotated[str, _is("What happened, for people. Its wording may change.")]


class Rejected(Struct, kw_only=True):
    """A message that was not used, and why."""

    schema: _Schema = 1
    sensor_id: Annotated[str | None, _is("Null if none could be read.")] = None
    reason: Annotated[RejectionReason, _is("The kind of fault.")]
    detail: Annotated[str, _is("The fault, for people. Its wording may change.")]
    topic: Annotated[str, _is("The topic that holds the message.")]
    partition: Annotated[int, _is("Its partition.")]
    offset: Annotated[int, _is("Its offset.")]
    payload: Annotated[str, _is("Its value.")]
    payload_encoding: Annotated[
        Literal["utf-8", "base64"], _is("`base64` if the value was not UTF-8.")
    ] = "utf-8"
    payload_cut: Annotated[bool, _is("`payload` is only the start of the value.")] = False


class Metering(Struct, kw_only=True):
    """The rate advised for one ramp."""

    schema: _Schema = 1
    ramp_id: Annotated[str, _is("The ramp, and the message's key.")]
    rate_veh_h: Annotated[float, _is("How fast to let vehicles onto the motorway.")]
    cycle_s: Annotated[float, _is("The same rate as the time from one green to the next.")]
    issued_at: Annotated[_Time | None, _is("When it applies from, on the meter's clock.")] = None
    valid_until: Annotated[_Time, _is("Do not follow it after this: three periods later.")]
    mode: Annotated[MeterMode, _is("`fallback` when there is no forecast to trust.")]
    reason: Annotated[str, _is("Why this rate, for people. Its wording may change.")] = ""
    upstream_veh_h: Annotated[
        float | None, _is("The upstream forecast that was used, with its margin.")
    ] = None
    queue_veh: Annotated[float | None, _is("The estimated queue; needs `--arrivals`.")] = None
    wait_s: Annotated[float | None, _is("How long its first vehicle has waited.")] = None
    blocked: Annotated[
        bool | UnsetType,
        _is("The motorway holds up the ramp. Only with `--passage` or `--queue-detector`."),
    ] = UNSET
    road: Annotated[
        str | UnsetType, _is("This and the rest are only there for a ramp in the roads file.")
    ] = UNSET
    position_km: Annotated[float | UnsetType, _is("The ramp's post.")] = UNSET
    breakdowns: Annotated[int | UnsetType, _is("How many the meter has learnt from.")] = UNSET
    learnt_capacity_veh_h: Annotated[
        float | UnsetType | None, _is("The flow before those; null until there is one.")
    ] = UNSET
    learnt_occupancy_pct: Annotated[
        float | UnsetType | None, _is("The occupancy before those, likewise.")
    ] = UNSET


class Speed(Struct, kw_only=True, gc=False):
    """Element i of each array is for the interval that starts i + 1 intervals after `origin`."""

    schema: _Schema = 1
    sensor_id: _SensorId
    road: Annotated[str | None, _is("Null for a sensor that is on no road.")]
    position_km: Annotated[float | None, _is("Its post, as the roads file gives it.")] = None
    distance_km: Annotated[
        float | None, _is("How far it is past the road's first sensor. Null on a ramp.")
    ] = None
    origin: _Origin
    interval_s: _Interval
    valid_until: _ValidUntil
    warming_up: _WarmingUp
    observed_km_h: Annotated[
        float | None, _is("The speed in the interval just observed; null if it was filled in.")
    ]
    filled_km_h: Annotated[
        float | None, _is("What was filled in for it, from the sensors beside it; else null.")
    ] = None
    free_flow_km_h: Annotated[float, _is("The speed on an empty road, as given or as learnt.")]
    speed_km_h: Annotated[list[float], _is("The forecast for each interval up to the horizon.")]
    lower_80: Annotated[list[float], _is("The speed should fall below this 10% of the time.")]
    upper_80: Annotated[list[float], _is("The speed should exceed this 10% of the time.")]
    congestion_probability: Annotated[
        list[float], _is("The chance, from 0 to 1, of a speed under 60% of free flow.")
    ]
    usual_km_h: Annotated[
        list[float], _is("The usual speed at those times. Empty until it is known.")
    ] = []
    usual_veh_h: Annotated[
        list[float], _is("The usual flow at those times. Empty until it is known.")
    ] = []
    next_flow_veh_h: Annotated[
        float | None, _is("The next interval's flow, forecast with the neighbours' help.")
    ] = None


class TravelTime(Struct, kw_only=True, gc=False):
    """Element i of each array is for a car that sets off i + 1 intervals after `origin`."""

    schema: _Schema = 1
    road: _Road
    origin: _Origin
    interval_s: _RoadInterval
    valid_until: _ValidUntil
    warming_up: _WarmingUp
    length_km: Annotated[float, _is("From the road's first sensor to its last.")]
    free_flow_s: Annotated[float, _is("The travel time on an empty road.")]
    travel_time_s: Annotated[
        list[float],
        _is("The forecast for each departure. Empty if too few sensors work, or it is closed."),
    ]
    lower_80: Annotated[list[float], _is("The trip should be quicker than this 10% of the time.")]
    upper_80: Annotated[list[float], _is("The trip should be slower than this 10% of the time.")]
    usual_s: Annotated[
        list[float], _is("The usual travel time at those times. Empty until it is known.")
    ] = []
    instantaneous_s: Annotated[
        float | None, _is("The travel time if the speeds just observed held, as signs show it.")
    ] = None
    sensors: Annotated[int, _is("How many sensors the main carriageway has.")]
    sensors_filled: Annotated[int, _is("How many of them were missing or faulty.")]
    closed_sensor_ids: Annotated[
        list[str], _is("The sensors at which the road seems closed. It then has no travel time.")
    ] = []


class Queue(Struct, kw_only=True):
    """Written, with the same `id`, when a queue opens, when it moves and when it resolves."""

    schema: _Schema = 1
    id: Annotated[str, _is("The same in all the events of one queue.")]
    road: _Road
    origin: _Origin
    interval_s: _RoadInterval
    state: Annotated[QueueState, _is("The queue stands until it is `resolved`.")]
    opened_at: Annotated[_Time, _is("The end of the interval that set it off.")]
    resolved_at: Annotated[_Time | None, _is("Null while it stands.")]
    tail_km: Annotated[float, _is("The post at which traffic joins it.")]
    head_km: Annotated[float, _is("The post at which traffic leaves it.")]
    delay_s: Annotated[float, _is("The time lost in driving through it, against free flow.")]
    unusual: Annotated[bool, _is("There is seldom a queue at this place and time.")]
    sensor_ids: Annotated[list[str], _is("The sensors in it, from the tail to the head.")]
    message: Annotated[str, _is("What happened, for people. Its wording may change.")]
