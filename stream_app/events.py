"""The events that roadcast writes. Times are in UTC and flows in veh/h, to 0.1."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

AlertKind = Literal["ape_spike", "structural_change", "sensor_fault"]
FaultReason = Literal["stuck", "zero", "silent", "implausible"]
RejectionReason = Literal["invalid", "late", "future", "too_large", "too_many_sensors"]


class Forecast(Struct, kw_only=True, gc=False):
    """Element i of each array is for the interval that starts i + 1 intervals after `origin`."""

    schema: int = 1
    sensor_id: str
    model: str
    origin: datetime
    interval_s: int
    valid_until: datetime
    warming_up: bool
    sensor_ok: bool
    observed_veh_h: float
    occupancy_pct: float | None = None
    speed_km_h: float | None = None
    flow_veh_h: list[float]
    lower_80: list[float]
    upper_80: list[float]
    lower_95: list[float]
    upper_95: list[float]


class Volatility(Struct, kw_only=True, gc=False):
    """How far flow strays from its trend over each window, now and `lead_s` ahead."""

    schema: int = 1
    sensor_id: str
    origin: datetime
    interval_s: int
    trend_veh_h: float
    windows_min: list[int]
    volatility_veh_h: list[float]
    lead_s: int
    forecast_veh_h: list[float]


class Alert(Struct, kw_only=True):
    """Written when an alert opens and again, with the same `id`, when it resolves."""

    schema: int = 1
    id: str
    sensor_id: str
    kind: AlertKind
    reason: FaultReason | None = None
    state: Literal["open", "resolved"]
    opened_at: datetime
    resolved_at: datetime | None
    observed_veh_h: float | None
    expected_veh_h: float | None
    message: str


class Rejected(Struct, kw_only=True):
    """A message that was not used, and why."""

    schema: int = 1
    sensor_id: str | None = None
    reason: RejectionReason
    detail: str
    topic: str
    partition: int
    offset: int
    payload: str
    payload_encoding: Literal["utf-8", "base64"] = "utf-8"
    payload_cut: bool = False


class Metering(Struct, kw_only=True):
    """The rate advised for one ramp."""

    schema: int = 1
    ramp_id: str
    rate_veh_h: float
    cycle_s: float
    valid_until: datetime
    mode: str
