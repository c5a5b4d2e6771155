"""One ramp's advice, from the latest forecasts and the time. No Kafka, and no clock of its own."""

from collections.abc import Mapping
from datetime import UTC, datetime

from stream_app.events import Forecast, Metering, MeterMode
from stream_app.meter import laws
from stream_app.meter.inputs import Inputs, gather, jam
from stream_app.meter.queue import RampQueue, rate_to_clear
from stream_app.meter.ramp import Ramp
from stream_app.subscriber import NoForecast

_VALID_PERIODS = 3
_CALM_S = 300  # below the off threshold for this long before the signal goes dark


class Controller:
    def __init__(self, ramp: Ramp, period_s: int = 30, earlier: Metering | None = None) -> None:
        """`earlier` is the last advice of an earlier run, so that a restart makes no jump."""
        self.ramp, self._period_s, self._earlier = ramp, period_s, earlier
        self._queue = RampQueue()
        self._rate_veh_h: float | None = None
        self._last_s: float | None = None
        self._on, self._busy_s = False, 0.0  # and when the load was last high
        self._was_lit = False
        # ALINEA's own rate, and the measurement and forecast that it has answered.
        self._held_veh_h: float | None = None
        self._answered: datetime | None = None
        self._upstream_veh_h = 0.0

    def advise(self, latest: Mapping[str, Forecast], now_s: float, outage: str = "") -> Metering:
        """Always gives an advice. `outage` is a reason to trust nothing."""
        ramp, now = self.ramp, datetime.fromtimestamp(now_s, UTC)
        self._advance(now, now_s)
        inputs, reason = None, outage
        try:
            inputs = None if outage else gather(ramp, latest, now)
        except NoForecast as doubt:
            reason = str(doubt)
        if inputs and (event := inputs.arrivals):
            self._queue.measure(event.origin.timestamp(), event.interval_s, event.observed_veh_h)
        waiting = self._queue.waiting(now_s)
        mode: MeterMode = "fallback"
        if inputs:
            wanted_veh_h, mode, reason = self._decide(inputs, waiting, now_s)
        else:
            wanted_veh_h, self._held_veh_h = ramp.fallback_rate_veh_h, None
            self._on, self._busy_s = True, now_s  # the signal is running, and may have a queue
        rate_veh_h = self._rate_veh_h = self._towards(wanted_veh_h)
        if mode == "off" and (rate_veh_h < ramp.max_rate_veh_h or waiting) and self._was_lit:
            mode, reason = "metering", "Letting the queue go before switching off."
        self._was_lit = mode != "off"
        wait_s, queue_veh = (waiting[-1][0], waiting[0][1]) if waiting else (0.0, 0.0)
        estimated = bool(inputs and inputs.arrivals)
        return Metering(
            ramp_id=ramp.id,
            rate_veh_h=rate_veh_h,
            cycle_s=round(3600 * ramp.vehicles_per_green / rate_veh_h, 2),
            issued_at=now,
            valid_until=datetime.fromtimestamp(now_s + _VALID_PERIODS * self._period_s, UTC),
            mode=mode,
            reason=reason,
            upstream_veh_h=round(inputs.upstream_veh_h, 1) if inputs else None,
            queue_veh=round(queue_veh, 1) if estimated else None,
            wait_s=round(wait_s, 1) if estimated else None,
        )

    def _advance(self, now: datetime, now_s: float) -> None:
        if self._last_s is not None and self._rate_veh_h is not None:
            if self.ramp.arrivals:
                self._queue.release(self._last_s, now_s, self._rate_veh_h)
        elif (earlier := self._earlier) and now <= earlier.valid_until:
            self._rate_veh_h = self._limited(earlier.rate_veh_h)
            self._on = self._was_lit = earlier.mode != "off"
            self._busy_s = now_s
        self._last_s, self._busy_s = now_s, min(self._busy_s, now_s)

    def _decide(
        self, inputs: Inputs, waiting: list[tuple[float, float]], now_s: float
    ) -> tuple[float, MeterMode, str]:
        ramp, sign = self.ramp, jam(self.ramp, inputs)
        load_pct = self._load_pct(inputs)
        if sign or load_pct >= (ramp.off_pct if self._on else ramp.on_pct):
            self._on, self._busy_s = True, now_s
        elif now_s - self._busy_s >= _CALM_S:
            self._on = False
        if not self._on:
            self._held_veh_h = None
            reason = f"The load is {load_pct:.0f}%; metering starts at {ramp.on_pct:g}%."
            return ramp.max_rate_veh_h, "off", reason

        mode: MeterMode = "metering"
        rate_veh_h, reason = self._by_law(inputs, waiting)
        if sign:
            rate_veh_h, mode = ramp.min_rate_veh_h, "congested"
            reason = f"{sign}: the motorway is jammed."
        needed_veh_h = rate_to_clear(waiting, ramp.max_wait_s)
        if needed_veh_h > self._limited(rate_veh_h):
            reason = f"About {waiting[0][1]:.0f} vehicles must go within {ramp.max_wait_s} s."
            return needed_veh_h, "queue_override", reason
        return rate_veh_h, mode, reason

    def _load_pct(self, inputs: Inputs) -> float:
        """Demand as a share of capacity, or occupancy as a share of its target if that is more."""
        ramp = self.ramp
        ramp_veh_h = self._queue.arrivals_veh_h if inputs.arrivals else ramp.fallback_rate_veh_h
        by_flow = (inputs.upstream_veh_h + ramp_veh_h) / ramp.capacity_veh_h
        return 100 * max(by_flow, (inputs.occupancy_pct or 0) / ramp.target_occupancy_pct)

    def _by_law(self, inputs: Inputs, waiting: list[tuple[float, float]]) -> tuple[float, str]:
        ramp, upstream_veh_h, occupancy_pct = self.ramp, inputs.upstream_veh_h, inputs.occupancy_pct
        if ramp.law == "demand-capacity" or inputs.downstream is None or occupancy_pct is None:
            reason = f"Planning for {upstream_veh_h:.0f} of {ramp.capacity_veh_h:.0f} veh/h."
            return laws.demand_capacity(ramp.capacity_veh_h, upstream_veh_h), reason
        rate_veh_h = self._held_veh_h
        if rate_veh_h is None or inputs.downstream.origin != self._answered:
            if rate_veh_h is None:
                self._upstream_veh_h = upstream_veh_h
            rate_veh_h = laws.alinea(
                self._released_veh_h(inputs, waiting),
                occupancy_pct,
                ramp.target_occupancy_pct,
                ramp.gain_veh_h,
            )
        if ramp.law == "feed-forward":
            rise_veh_h = upstream_veh_h - self._upstream_veh_h
            rate_veh_h = laws.feed_forward(rate_veh_h, rise_veh_h, ramp.forecast_weight)
        self._held_veh_h, self._upstream_veh_h = rate_veh_h, upstream_veh_h
        self._answered = inputs.downstream.origin
        target_pct = ramp.target_occupancy_pct
        return rate_veh_h, f"Occupancy is {occupancy_pct:.1f}% for a target of {target_pct:g}%."

    def _released_veh_h(self, inputs: Inputs, waiting: list[tuple[float, float]]) -> float:
        """ALINEA's r(k−1). A rate that no vehicles were there to use would wind it up."""
        rate_veh_h = self._rate_veh_h or self.ramp.fallback_rate_veh_h
        if not inputs.arrivals:
            return rate_veh_h
        queue_veh = waiting[0][1] if waiting else 0
        at_hand_veh_h = self._queue.arrivals_veh_h + queue_veh * 3600 / inputs.arrivals.interval_s
        return min(rate_veh_h, at_hand_veh_h)

    def _towards(self, wanted_veh_h: float) -> float:
        if (last_veh_h := self._rate_veh_h) is not None:
            step_veh_h = self.ramp.max_step_veh_h
            wanted_veh_h = min(max(wanted_veh_h, last_veh_h - step_veh_h), last_veh_h + step_veh_h)
        return self._limited(round(wanted_veh_h, 1))

    def _limited(self, rate_veh_h: float) -> float:
        return min(self.ramp.max_rate_veh_h, max(self.ramp.min_rate_veh_h, rate_veh_h))
