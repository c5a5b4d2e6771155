"""What the page keeps of each sensor, road, queue, alert and ramp."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from stream_app.events import Alert, Metering, Queue, TravelTime
from stream_app.web.trail import Trail

CONGESTED_SHARE = 0.6  # of free flow, as the speeds topic defines it


@dataclass(slots=True)
class SpeedHistory:
    """A sensor's latest speed event, and the parts of it that every list needs."""

    payload: bytes
    road: str | None
    position_km: float | None
    distance_km: float | None
    now_km_h: float | None  # observed, or filled in
    filled: bool
    free_flow_km_h: float
    valid_until_s: float
    # Observed; filled in; the usual speed and the usual flow of the interval after.
    trail: Trail

    @property
    def share(self) -> float | None:
        """The speed now, as a share of free flow."""
        return None if self.now_km_h is None else self.now_km_h / self.free_flow_km_h


@dataclass(slots=True)
class SensorHistory:
    """Events are kept as their bytes, which take a quarter of the room of their objects."""

    forecast: bytes = b""
    volatility: bytes = b""
    leads: int = 0
    valid_until_s: float = 0
    sensor_ok: bool = True
    warming_up: bool = False
    speed_km_h: float | None = None  # as the latest forecast event gave it
    # Observed; the forecast at the near lead, with its 80% band; the forecast at the horizon.
    flows: Trail = field(default_factory=Trail)
    volatilities: Trail = field(default_factory=Trail)
    speeds: SpeedHistory | None = None
    open_alerts: tuple[Alert, ...] = ()


@dataclass(slots=True)
class RoadHistory:
    """It exists from the first event that names the road."""

    main_line: dict[str, SpeedHistory] = field(default_factory=dict)  # by sensor id, in any order
    travel_time: TravelTime | None = None
    # The instantaneous travel time; the usual one for leaving as the interval ends.
    travel_times: Trail = field(default_factory=Trail)
    version: int = 0  # changes with every event, and no other road has had it


class QueueExtent(NamedTuple):
    from_s: float
    tail_km: float
    head_km: float


@dataclass(slots=True)
class QueueHistory:
    event: Queue  # the latest
    extents: deque[QueueExtent]
    sensor_ids: set[str] = field(default_factory=set)  # all that have been in it
    longest_km: float = 0
    worst_delay_s: float = 0


class AlertHistory(NamedTuple):
    event: Alert  # the latest
    message: str  # the words that it opened with: the closing ones say only that it is over


@dataclass(slots=True)
class RampHistory:
    advice: Metering
    heard_s: float
    rates_veh_h: deque[float]
