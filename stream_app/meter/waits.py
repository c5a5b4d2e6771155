"""What a ramp's own sensors say of its queue, and the rate that keeps `--max-wait`."""

from math import inf

from stream_app.events import Forecast
from stream_app.meter.queue import RampQueue, rate_to_clear
from stream_app.meter.ramp import Ramp

_COVERED_PCT, _CLEAR_PCT = 40, 15  # a queue detector's occupancy with and without a queue on it
# Shares of the advised rate. Below them, a free road means an empty ramp, and a jam a blocked one.
_UNUSED, _HELD_UP = 2 / 3, 0.9
_SURPRISE_VEH = 5
_BUNCHING = 0.25  # of an interval: its vehicles may have come this much earlier than evenly
_RESERVE = 0.5  # of --max-step, kept for surprises


class WaitKeeper:
    """Owns one ramp's queue estimate, and whether the motorway blocks the ramp."""

    def __init__(self, ramp: Ramp, period_s: int) -> None:
        self._ramp, self._period_s = ramp, period_s
        self.queue = RampQueue()
        self._interval_s = 0
        self._held_up = {ramp.passage: False, ramp.queue_detector: False}

    @property
    def blocked(self) -> bool:
        return any(self._held_up.values())

    def measure(self, event: Forecast, jammed: bool) -> None:
        """Call it once for each sound event. `jammed` is the state of the motorway."""
        ramp, queue, start_s = self._ramp, self.queue, event.origin.timestamp()
        span = start_s, start_s + event.interval_s
        if event.sensor_id == ramp.arrivals:
            self._interval_s = event.interval_s
            queue.arrived(*span, event.observed_veh_h)
        elif event.sensor_id == ramp.passage:
            advised_veh_h = queue.let_go_veh_h(*span) or 0
            queue.passed(*span, event.observed_veh_h)
            if event.observed_veh_h < _UNUSED * advised_veh_h and not jammed:  # greens went unused
                queue.bound(*span, 0, 0)
            short_veh = (_HELD_UP * advised_veh_h - event.observed_veh_h) * event.interval_s / 3600
            self._held_up[ramp.passage] = short_veh > 1 and queue.length.likely_veh > _SURPRISE_VEH
        elif event.sensor_id == ramp.queue_detector and event.occupancy_pct is not None:
            expected_veh, covered = queue.length.most_veh, event.occupancy_pct >= _COVERED_PCT
            if covered:
                queue.bound(*span, ramp.queue_detector_veh, inf)
            elif event.occupancy_pct <= _CLEAR_PCT:
                queue.bound(*span, 0, ramp.queue_detector_veh)
            longer = queue.length.likely_veh > expected_veh + _SURPRISE_VEH
            self._held_up[event.sensor_id] = covered and (longer or self._held_up[event.sensor_id])
        if not jammed:
            self._held_up = dict.fromkeys(self._held_up, False)

    def wait_s(self, now_s: float) -> float:
        """Of the first vehicle in the queue."""
        groups = self.queue.waiting(now_s, self.queue.length.likely_veh)
        return groups[-1][0] if groups else 0.0

    def needed_veh_h(self, now_s: float) -> float:
        ramp = self._ramp
        within_s = ramp.max_wait_s - _BUNCHING * min(self._interval_s, ramp.max_wait_s)
        groups = self.queue.waiting(now_s, self.queue.length.most_veh)
        step_veh_h = (1 - _RESERVE) * ramp.max_step_veh_h
        # A jammed motorway would not take a burst at --max-rate.
        top_veh_h = min(
            max(ramp.fallback_rate_veh_h, self.queue.arrivals_veh_h), ramp.max_rate_veh_h
        )
        return rate_to_clear(groups, within_s, self._period_s, step_veh_h, top_veh_h)

    def room_veh(self) -> float:
        """The queue in which the wait is `--max-wait`."""
        return max(self.queue.arrivals_veh_h * self._ramp.max_wait_s / 3600, 1)
