"""Take in one interval of a road: judge each speed, and fill in those that are missing."""

import math

import numpy as np

from forecasters.jit import Array, Record, kernel, record
from forecasters.roads.state import BIN_KM_H, FASTEST_KM_H, SPEED_BINS

# One sensor in one interval. NaN stands for what it did not send, or cannot be believed in.
OBSERVATION = record(
    veh_h="f8",
    km_h="f8",
    occupancy_pct="f8",
    forecast_veh_h="f8",  # the sensor's own forecast of its next flow
    doubted_veh_h="f8",  # what it counted, if it is faulty
)

_FREE_FLOW_QUANTILE = 0.85
_FREE_FLOW_MEMORY_S = 14 * 86_400
_LEAST_FREE_FLOW_KM_H = 10.0
_STANDSTILL_PCT = 50.0
_STUCK_S, _STUCK_REPEATS, _STUCK_APART = 1800, 6, 0.25
_OFFSET_S, _OFFSET_FADES_S, _FILL_ERROR_S = 1800, 4 * 3600, 6 * 3600
UNKNOWN_FILL_ERROR = 0.1  # of free flow


@kernel
def rate(elapsed_s: float, over_s: float) -> float:
    """The weight of a new value in a moving mean."""
    return min(1.0, elapsed_s / over_s)


@kernel
def observe(sensors: Array, places: Array, observations: Array, interval_s: int) -> int:
    """Set each sensor's free flow and, where it can be believed, its speed. Returns how many."""
    believed = 0
    for s in range(len(sensors)):
        sensor, seen = sensors[s], observations[s]
        km_h = seen.km_h
        if seen.veh_h == 0:
            # What a detector sends for no vehicles is a placeholder, unless one stands on it.
            km_h = 0.0 if seen.occupancy_pct >= _STANDSTILL_PCT else math.nan
        elif not 0 < km_h <= FASTEST_KM_H:
            km_h = math.nan
        sensor.observed = km_h == km_h and not _stuck(sensors, s, km_h, interval_s)
        sensor.working = sensor.observed or (seen.veh_h == 0 and sensor.readings > 0)
        if sensor.observed:
            believed += 1
            sensor.km_h = km_h
            _learn_free_flow(sensor, interval_s)
        if places[s].given_km_h == places[s].given_km_h:
            sensor.free_flow_km_h = places[s].given_km_h
    return believed


@kernel
def _stuck(sensors: Array, s: int, km_h: float, interval_s: int) -> bool:
    """A speed that has not changed at all, while both neighbours moved far away from it."""
    sensor = sensors[s]
    sensor.repeats = sensor.repeats + 1 if km_h == sensor.reported_km_h else 0
    sensor.reported_km_h = km_h
    if s == 0 or s == len(sensors) - 1:
        return False
    stuck = sensor.repeats >= _STUCK_REPEATS and sensor.repeats * interval_s >= _STUCK_S
    apart_km_h = _STUCK_APART * sensor.free_flow_km_h
    for side in range(2):
        beside = sensors[s - 1 + 2 * side]
        if sensor.repeats <= 1:
            sensor.beside_then[side] = beside.km_h
        moved_km_h = min(abs(beside.km_h - sensor.beside_then[side]), abs(beside.km_h - km_h))
        stuck = stuck and beside.observed and moved_km_h > apart_km_h
    return bool(stuck)


@kernel
def _learn_free_flow(sensor: Record, interval_s: int) -> None:
    counts = sensor.speed_counts
    counts[min(int(sensor.km_h / BIN_KM_H), SPEED_BINS - 1)] += 1
    sensor.readings += 1
    if sensor.readings > 64 and sensor.readings % 16:
        return
    total, keep = 0.0, np.float32(1 - 16 * interval_s / _FREE_FLOW_MEMORY_S)
    for b in range(SPEED_BINS):
        counts[b] = counts[b] * keep if counts[b] > 1e-3 else 0
        total += counts[b]
    left, b = _FREE_FLOW_QUANTILE * total, 0
    while b < SPEED_BINS - 1 and left > counts[b]:
        left, b = left - counts[b], b + 1
    sensor.free_flow_km_h = max((b + left / counts[b]) * BIN_KM_H, _LEAST_FREE_FLOW_KM_H)


@kernel
def fill_in(sensors: Array, places: Array, elapsed_s: int) -> None:
    """Give each unobserved sensor a speed from the nearest observed ones on both sides.

    An observed sensor learns how it differs from what would be filled in for it.
    """
    n, before, after = len(sensors), -1, 0
    for s in range(n):
        sensor = sensors[s]
        while after < n and (after <= s or not sensors[after].observed):
            after += 1
        up, down = before if before >= 0 else after, after if after < n else before
        if 0 <= up < n:
            span_km = places[down].distance_km - places[up].distance_km
            part = (places[s].distance_km - places[up].distance_km) / span_km if span_km else 0.5
            a, b = sensors[up], sensors[down]
            between = (1 - part) * a.km_h / a.free_flow_km_h + part * b.km_h / b.free_flow_km_h
            if sensor.observed:
                error = sensor.km_h / sensor.free_flow_km_h - between - sensor.offset
                sensor.offset += rate(elapsed_s, _OFFSET_S) * error
                weight = max(rate(elapsed_s, _FILL_ERROR_S), 1 / (sensor.readings + 4))
                sensor.fill_error += weight * (abs(error) - sensor.fill_error)
            else:
                if not sensor.readings and places[s].given_km_h != places[s].given_km_h:
                    sensor.free_flow_km_h = (1 - part) * a.free_flow_km_h + part * b.free_flow_km_h
                sensor.offset *= 1 - rate(elapsed_s, _OFFSET_FADES_S)
                share = max(between + sensor.offset, between / 2)
                sensor.km_h = min(share * sensor.free_flow_km_h, FASTEST_KM_H)
        elif not sensor.observed:
            sensor.km_h = sensor.level_km_h or sensor.free_flow_km_h
        if sensor.observed:
            before = s
