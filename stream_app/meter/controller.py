"""One ramp's advice, from the latest forecasts and the time. No Kafka, and no clock of its own."""

from collections import deque
from datetime import UTC, datetime

from stream_app.events import Forecast, Metering, MeterMode, Speed
from stream_app.meter.breakdowns import BreakdownLearner, Learnt, MergeState
from stream_app.meter.inputs import RampInputs, congested, gather, jam, plausible
from stream_app.meter.ramp import Ramp
from stream_app.meter.regulator import LIKELY, HelpRequest, Regulator
from stream_app.meter.waits import WaitKeeper
from stream_app.subscriber import NoForecast

_VALID_PERIODS = 3
_CALM_S = 300  # below the off threshold for this long before the signal goes dark
_MAX_UNREAD = 200
_MAX_QUEUE_VEH = 10_000
_BLOCKED = " The motorway blocks the ramp, so drivers may wait longer than {} s."


class Controller:
    """Owns one ramp's mode and rate. Give it each event with `take`, and `advise` each period."""

    def __init__(self, ramp: Ramp, period_s: int = 30) -> None:
        self.ramp, self._period_s = ramp, period_s
        self.request: HelpRequest | None = None  # of the next ramp upstream, after each advice
        self._latest: dict[str, Forecast] = {}
        self._speeds: dict[str, Speed] = {}
        self._unread: deque[Forecast] = deque(maxlen=_MAX_UNREAD)  # by the queue estimate
        self._waits = WaitKeeper(ramp, period_s)
        self._regulator = Regulator(ramp, self._waits)
        self._learner = BreakdownLearner()
        self._earlier: Metering | None = None
        self._rate_veh_h: float | None = None
        self._last_s: float | None = None
        self._on, self._busy_s = False, 0.0  # and when the load was last high
        self._was_lit = False

    def resume(self, earlier: Metering) -> None:
        """Go on from the last advice of an earlier run: its rate, queue and what it had learnt."""
        self._earlier, self._last_s = earlier, None
        count, capacity_veh_h = earlier.breakdowns or 0, earlier.learnt_capacity_veh_h or 0
        occupancy_pct = earlier.learnt_occupancy_pct or 0
        if count > 0 and 0 < capacity_veh_h < 100_000 and 0 <= occupancy_pct <= 100:
            self._learner.learnt = Learnt(count, capacity_veh_h, occupancy_pct or None)

    def take(self, event: Forecast | Speed) -> None:
        if isinstance(event, Speed):
            self._speeds[event.sensor_id] = event
            return
        last, self._latest[event.sensor_id] = self._latest.get(event.sensor_id), event
        if not (plausible(event) and event.sensor_ok) or (last and last.origin == event.origin):
            return
        if event.sensor_id not in self.ramp.merge_sensors:
            self._unread.append(event)
        elif self.ramp.junction and event.sensor_id in (self.ramp.upstream, self.ramp.downstream):
            self._watch_for_breakdown(event)

    def advise(self, now_s: float, outage: str = "", asked: HelpRequest | None = None) -> Metering:
        """Always gives an advice. `outage` is a reason to trust nothing."""
        ramp, now = self.ramp, datetime.fromtimestamp(now_s, UTC)
        self._advance(now, now_s)
        inputs, reason = None, outage
        try:
            learnt = self._learner.learnt
            inputs = None if outage else gather(ramp, self._latest, self._speeds, learnt, now)
        except NoForecast as doubt:
            reason = str(doubt)
        mode: MeterMode = "fallback"
        if inputs:
            wanted_veh_h, mode, reason = self._decide(inputs, now_s, asked)
        else:
            wanted_veh_h = ramp.fallback_rate_veh_h
            self._regulator.reset()
            self._on, self._busy_s = True, now_s  # the signal is running, and may have a queue
        rate_veh_h = self._rate_veh_h = self._towards(wanted_veh_h)
        queue_veh = self._waits.queue.length.likely_veh
        if mode == "off" and self._was_lit and (rate_veh_h < ramp.max_rate_veh_h or queue_veh >= 1):
            mode, reason = "metering", "Letting the queue go before switching off."
        self._was_lit = mode != "off"
        self.request = asked  # a ramp that cannot help passes the request on
        if inputs and inputs.arrivals and ramp.coordinated:
            self.request = self._regulator.request(inputs, rate_veh_h, asked)
        advice = Metering(
            ramp_id=ramp.id,
            rate_veh_h=rate_veh_h,
            cycle_s=round(3600 * ramp.vehicles_per_green / rate_veh_h, 2),
            issued_at=now,
            valid_until=datetime.fromtimestamp(now_s + _VALID_PERIODS * self._period_s, UTC),
            mode=mode,
            reason=reason + _BLOCKED.format(ramp.max_wait_s) * self._waits.blocked,
            upstream_veh_h=round(inputs.upstream_veh_h, 1) if inputs else None,
        )
        self._describe(advice, now, now_s)
        return advice

    def _describe(self, advice: Metering, now: datetime, now_s: float) -> None:
        ramp, arrivals = self.ramp, self._latest.get(self.ramp.arrivals)
        if arrivals and arrivals.sensor_ok and now <= arrivals.valid_until:
            advice.queue_veh = round(self._waits.queue.length.likely_veh, 1)
            advice.wait_s = round(self._waits.wait_s(now_s), 1)
        if ramp.passage or ramp.queue_detector:
            advice.blocked = self._waits.blocked
        if ramp.junction:
            learnt = self._learner.learnt
            advice.road, advice.position_km = ramp.junction.road, ramp.junction.position_km
            advice.breakdowns, advice.learnt_capacity_veh_h, advice.learnt_occupancy_pct = learnt

    def _advance(self, now: datetime, now_s: float) -> None:
        """Bring the queue up to now."""
        if self._last_s is None and self._earlier:
            self._restore(self._earlier, now, now_s)
        elif self._last_s is not None and self._rate_veh_h and self.ramp.arrivals:
            self._waits.queue.release(self._last_s, now_s, self._rate_veh_h)
        self._last_s, self._busy_s = now_s, min(self._busy_s, now_s)
        if self._unread:
            jammed = bool(jam(self.ramp, *map(self._latest.get, self.ramp.merge_sensors)))
            while self._unread:
                self._waits.measure(self._unread.popleft(), jammed)

    def _restore(self, earlier: Metering, now: datetime, now_s: float) -> None:
        ramp, queue, rate_veh_h = self.ramp, self._waits.queue, self._limited(earlier.rate_veh_h)
        if now <= earlier.valid_until:
            self._rate_veh_h, self._busy_s = rate_veh_h, now_s
            self._on = self._was_lit = earlier.mode != "off"
        queue_veh, wait_s = earlier.queue_veh or 0, earlier.wait_s or 0
        if ramp.arrivals and earlier.issued_at and 0 < queue_veh < _MAX_QUEUE_VEH:
            issued_s, expired_s = earlier.issued_at.timestamp(), earlier.valid_until.timestamp()
            queue.restore(issued_s, queue_veh, wait_s)
            queue.release(issued_s, min(expired_s, now_s), rate_veh_h)
            queue.release(min(expired_s, now_s), now_s, ramp.fallback_rate_veh_h)
            if queue.length.likely_veh >= 1:
                self._on, self._was_lit, self._busy_s = True, True, now_s

    def _watch_for_breakdown(self, event: Forecast) -> None:
        """Once both of the merge's sensors have reported an interval."""
        ramp, latest, queue = self.ramp, self._latest, self._waits.queue
        upstream, downstream = latest.get(ramp.upstream), latest.get(ramp.downstream)
        if not (upstream and downstream and upstream.origin == downstream.origin):
            return
        arrivals = latest.get(ramp.arrivals)
        if not (arrivals and event.origin <= arrivals.valid_until):
            return
        if not all(plausible(e) and e.sensor_ok for e in (upstream, downstream, arrivals)):
            return
        slow = {
            name: congested(ramp, latest[name], self._speeds.get(name))
            for name in ramp.merge_sensors
            if name in latest and latest[name].sensor_ok
        }
        start_s, queued = event.origin.timestamp(), queue.length.likely_veh >= 1
        ramp_veh_h = self._rate_veh_h if queued and self._rate_veh_h else queue.arrivals_veh_h
        state = MergeState(
            start_s,
            start_s + event.interval_s,
            upstream.observed_veh_h + ramp_veh_h,
            downstream.occupancy_pct,
            congested=slow.pop(ramp.upstream) | slow.pop(ramp.downstream),
            congested_beyond=any(slow.values()),
        )
        self._learner.observe(state)

    def _decide(
        self, inputs: RampInputs, now_s: float, asked: HelpRequest | None
    ) -> tuple[float, MeterMode, str]:
        ramp, sign = self.ramp, jam(self.ramp, inputs.downstream, inputs.upstream)
        asked = asked if ramp.coordinated and inputs.arrivals else None
        load_pct = self._load_pct(inputs)
        busy = load_pct >= (ramp.off_pct if self._on else ramp.on_pct)
        if busy or sign or asked or inputs.congestion >= LIKELY:
            self._on, self._busy_s = True, now_s
        elif now_s - self._busy_s >= _CALM_S:
            self._on = False
        if not self._on:
            self._regulator.reset()
            reason = f"The load is {load_pct:.0f}%; metering starts at {ramp.on_pct:g}%."
            return ramp.max_rate_veh_h, "off", reason

        mode: MeterMode = "metering"
        last_veh_h = self._rate_veh_h or ramp.fallback_rate_veh_h
        rate_veh_h, reason = self._regulator.rate(inputs, last_veh_h)
        if asked:
            rate_veh_h, reason = min((rate_veh_h, reason), self._regulator.helping(asked))
        if sign:
            rate_veh_h, mode = ramp.min_rate_veh_h, "congested"
            reason = f"{sign}: the motorway is jammed."
        needed_veh_h = self._waits.needed_veh_h(now_s)
        if needed_veh_h > self._limited(rate_veh_h):
            queue_veh = self._waits.queue.length.likely_veh
            reason = f"About {queue_veh:.0f} vehicles must go within {ramp.max_wait_s} s."
            return needed_veh_h, "queue_override", reason
        return rate_veh_h, mode, reason

    def _load_pct(self, inputs: RampInputs) -> float:
        """Demand as a share of capacity, or occupancy as a share of its target if that is more."""
        ramp_veh_h = self.ramp.fallback_rate_veh_h
        if inputs.arrivals:
            ramp_veh_h = inputs.ramp_veh_h or self._waits.queue.arrivals_veh_h
        capacity_veh_h = inputs.capacity_veh_h
        by_flow = (inputs.upstream_veh_h + ramp_veh_h) / capacity_veh_h if capacity_veh_h else 0
        return 100 * max(by_flow, (inputs.occupancy_pct or 0) / inputs.target_pct)

    def _towards(self, wanted_veh_h: float) -> float:
        if (last_veh_h := self._rate_veh_h) is not None:
            step_veh_h = self.ramp.max_step_veh_h
            wanted_veh_h = min(max(wanted_veh_h, last_veh_h - step_veh_h), last_veh_h + step_veh_h)
        return self._limited(round(wanted_veh_h, 1))

    def _limited(self, rate_veh_h: float) -> float:
        return min(self.ramp.max_rate_veh_h, max(self.ramp.min_rate_veh_h, rate_veh_h))
