"""Tell a closed road from a dead detector by the sensors beside it.

Vehicles do not vanish. Where sensors count next to nothing, the road is closed if the traffic on
either side has dropped too, or if two of them count a trickle, which shows that they work.
Otherwise the detectors are at fault.
"""

import math

from forecasters.health import ZERO_MISSING, ZERO_S
from forecasters.jit import Array, Record, kernel
from forecasters.roads import usual

# These four are shares of the usual flow.
_EMPTY_BELOW, _OPEN_ABOVE = 0.05, 0.2
_DROPPED_BELOW, _BACK_ABOVE = 0.5, 0.8
_FEWEST_TO_OPEN = 5  # vehicles in an interval, or in five minutes
# A drop that comes later than this has another cause, such as a holiday.
_JUDGED_WITHIN_S = 3600
_TRICKLE_S = 7200  # how long a vehicle vouches for its detector
_UNHEARD_S = 1800  # after so long without a count, a sensor is no longer known to be empty


@kernel
def judge(sensors: Array, observations: Array, profile: Array, interval_s: int) -> int:
    """Set each sensor's `closed`, and return how many are. `profile` is this slot's."""
    n, closed, first = len(sensors), 0, 0
    for s in range(n):
        _follow_flow(sensors[s], observations[s], profile[s], interval_s)
    while first < n:
        end = first
        while end < n and sensors[end].empty_s:
            end += 1
        if end > first:
            beside = min(
                _share_beside(sensors, observations, profile, first - 1, -1),
                _share_beside(sensors, observations, profile, end, 1),
            )
            trickling = 0
            for sensor in sensors[first:end]:
                trickling += sensor.trickle_s > 0
            for sensor in sensors[first:end]:
                fresh = sensor.empty_s <= max(_JUDGED_WITHIN_S, interval_s)
                if trickling > 1 or (fresh and beside < _DROPPED_BELOW):
                    sensor.closed = True
                elif _BACK_ABOVE < beside < math.inf:
                    sensor.closed = False
                closed += sensor.closed
        first = end + 1
    return closed


@kernel
def _follow_flow(sensor: Record, seen: Record, entry: Record, interval_s: int) -> None:
    """A sensor is empty once it has long missed nearly all of its usual vehicles."""
    veh_h = seen.veh_h if seen.veh_h == seen.veh_h else seen.doubted_veh_h
    usual_veh_h = entry.flow if entry.days >= usual.KNOWN else math.nan
    if sensor.empty_s:
        sensor.empty_s += interval_s
        least_veh_h = _FEWEST_TO_OPEN * 3600 / max(interval_s, 300)
        ended = veh_h > least_veh_h and not veh_h <= _OPEN_ABOVE * usual_veh_h
        sensor.unheard_s = 0 if veh_h == veh_h else sensor.unheard_s + interval_s
        ended |= sensor.unheard_s > _UNHEARD_S
        sensor.trickle_s = _TRICKLE_S if seen.veh_h > 0 else max(sensor.trickle_s - interval_s, 0)
    else:
        ended = not veh_h < _EMPTY_BELOW * usual_veh_h
    if ended:
        sensor.missing_s = sensor.empty_s = sensor.unheard_s = sensor.trickle_s = 0
        sensor.missing, sensor.closed = 0.0, False
    elif not sensor.empty_s:
        sensor.missing_s += interval_s
        sensor.missing += usual_veh_h * interval_s / 3600
        if sensor.missing >= ZERO_MISSING and sensor.missing_s >= ZERO_S:
            sensor.empty_s = interval_s


@kernel
def _share_beside(sensors: Array, observations: Array, profile: Array, s: int, way: int) -> float:
    """The flow over the usual at the nearest sound sensor from `s` on; infinite without one."""
    while 0 <= s < len(sensors):
        known = profile[s].days >= usual.KNOWN and profile[s].flow > 0
        if known and observations[s].veh_h >= 0 and not sensors[s].empty_s:
            return float(sensors[s].veh_h / profile[s].flow)
        s += way
    return math.inf
