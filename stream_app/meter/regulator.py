"""The rate that a ramp's law asks for, before any limit or override."""

from datetime import datetime
from math import inf
from typing import NamedTuple

from stream_app.meter import laws
from stream_app.meter.inputs import RampInputs, jam
from stream_app.meter.ramp import Ramp
from stream_app.meter.waits import WaitKeeper

_DAMPING = 1.4  # K_P over K_R
_NEAR_TARGET = 0.85  # from this share of the target occupancy on, a ramp may ask for help
_ASKS_AT = 0.1  # of its room for a queue
_SHARE = 1.5  # a helper fills this much more of its room than the ramp it helps
_HOLD_S = 100
_FILL_AHEAD_S = 120
LIKELY = 0.5  # a probability of congestion


class HelpRequest(NamedTuple):
    """A ramp's call on those upstream to keep a queue too."""

    ramp_id: str  # at whose merge the room is short
    distance_km: float  # of that ramp, along the road
    filled: float  # the share of its room that the nearest queue downstream takes


class Regulator:
    """Owns what a feedback law remembers: its rate, and the measurement that it has answered."""

    def __init__(self, ramp: Ramp, waits: WaitKeeper) -> None:
        self._ramp, self._waits = ramp, waits
        self._held_veh_h: float | None = None
        self._answered: datetime | None = None
        self._upstream_veh_h = self._occupancy_pct = 0.0

    def reset(self) -> None:
        self._held_veh_h = None

    def rate(self, inputs: RampInputs, last_veh_h: float) -> tuple[float, str]:
        """For the ramp's own merge, with the reason."""
        law, capacity_veh_h = self._ramp.law, inputs.capacity_veh_h
        rates = [] if law == "demand-capacity" else [self._feedback(inputs, last_veh_h)]
        if law in ("demand-capacity", "predictive") and capacity_veh_h:
            reason = f"Planning for {inputs.upstream_veh_h:.0f} of {capacity_veh_h:.0f} veh/h."
            if inputs.congestion:
                reason += f" The chance of congestion is {inputs.congestion:.0%}."
            rates.append((laws.demand_capacity(capacity_veh_h, inputs.upstream_veh_h), reason))
        return min(rates)

    def helping(self, request: HelpRequest) -> tuple[float, str]:
        """The rate that takes a share of a queue downstream."""
        queue, share = self._waits.queue, min(_SHARE * request.filled, 1)
        wanted_veh = share * self._waits.room_veh()
        rate_veh_h = laws.hold_queue(
            queue.arrivals_veh_h, queue.length.most_veh, wanted_veh, _HOLD_S
        )
        return rate_veh_h, f"Holding up to {wanted_veh:.0f} vehicles to help {request.ramp_id}."

    def request(
        self, inputs: RampInputs, rate_veh_h: float, asked: HelpRequest | None
    ) -> HelpRequest | None:
        """What this ramp asks of the next one upstream."""
        ramp, queue_veh = self._ramp, self._waits.queue.length.likely_veh
        if inputs.ramp_veh_h is not None:  # the queue that is forecast
            queue_veh += max(inputs.ramp_veh_h - rate_veh_h, 0) * _FILL_AHEAD_S / 3600
        filled = queue_veh / self._waits.room_veh()
        if filled < _ASKS_AT or not ramp.junction:
            return None
        if self._short_of_room(inputs):
            return HelpRequest(ramp.id, ramp.junction.distance_km, filled)
        return asked and asked._replace(filled=filled)

    def _short_of_room(self, inputs: RampInputs) -> bool:
        demand_veh_h = inputs.upstream_veh_h + self._waits.queue.arrivals_veh_h
        return (
            (inputs.occupancy_pct or 0) >= _NEAR_TARGET * inputs.target_pct
            or demand_veh_h >= (inputs.capacity_veh_h or inf)
            or inputs.congestion >= LIKELY
            or bool(jam(self._ramp, inputs.upstream))
        )

    def _released_veh_h(self, inputs: RampInputs, rate_veh_h: float) -> float:
        """ALINEA's r(k−1). A rate that no vehicles were there to use would wind it up."""
        if not inputs.arrivals:
            return rate_veh_h
        queue = self._waits.queue
        queued_veh_h = queue.length.likely_veh * 3600 / inputs.arrivals.interval_s
        return min(rate_veh_h, queue.arrivals_veh_h + queued_veh_h)

    def _feedback(self, inputs: RampInputs, last_veh_h: float) -> tuple[float, str]:
        ramp, upstream_veh_h, rate_veh_h = self._ramp, inputs.upstream_veh_h, self._held_veh_h
        occupancy_pct, target_pct = inputs.occupancy_pct or 0.0, inputs.target_pct
        measured = inputs.downstream.origin if inputs.downstream else None
        if rate_veh_h is None:
            self._upstream_veh_h, self._occupancy_pct = upstream_veh_h, occupancy_pct
        if rate_veh_h is None or measured != self._answered:
            released_veh_h = self._released_veh_h(inputs, last_veh_h)
            rate_veh_h = laws.alinea(released_veh_h, occupancy_pct, target_pct, ramp.gain_veh_h)
            if ramp.coordinated:
                rise_pct = occupancy_pct - self._occupancy_pct
                rate_veh_h = laws.damped(rate_veh_h, rise_pct, _DAMPING * ramp.gain_veh_h)
        if ramp.law == "feed-forward":
            rise_veh_h = upstream_veh_h - self._upstream_veh_h
            rate_veh_h = laws.feed_forward(rate_veh_h, rise_veh_h, ramp.forecast_weight)
        self._held_veh_h, self._answered = rate_veh_h, measured
        self._upstream_veh_h, self._occupancy_pct = upstream_veh_h, occupancy_pct
        return rate_veh_h, f"Occupancy is {occupancy_pct:.1f}% for a target of {target_pct:g}%."
