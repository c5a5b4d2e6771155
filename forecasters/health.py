"""Whether a detector can be believed. This decides what the profile and the models learn."""

import math

from forecasters.jit import Record, kernel, record

FAULTS = (None, "stuck", "zero", "implausible")
SOUND, STUCK, ZERO, IMPLAUSIBLE = range(len(FAULTS))
CLOSED = len(FAULTS)  # in the place of a fault in a score: the detector is sound, the road closed

_BEYOND_ANY_ROAD_VEH_H = 40_000  # sixteen full lanes
_BEYOND_MOST_ROADS_VEH_H, _BEYOND_PEAK = 10_000, 4.0
_STUCK_S, _STUCK_SURPRISE = 1800, math.log(1e9)
ZERO_S, ZERO_MISSING = 900, 150.0  # vehicles
_SUSPECT = 0.2  # of the evidence for a fault, from which readings are kept out of the profile

HEALTH = record(
    last_count="f8",
    repeated_s="f8",
    surprise="f8",  # −ln of the chance of so many repeats
    missing="f8",  # vehicles that were expected during this run of zeros
    peak_veh_h="f8",
    fault="i8",
    suspect="?",
)


@kernel
def classify_fault(
    health: Record, count: float, interval_s: int, usual_count: float, known: bool
) -> None:
    """Set `fault` and `suspect` for this reading. `known`: whether `usual_count` was learnt."""
    if count == health.last_count:
        health.repeated_s += interval_s
    else:
        health.repeated_s = health.surprise = health.missing = 0.0
    health.last_count = count
    run_s = health.repeated_s + interval_s

    if count == 0:
        health.missing += usual_count if known else 0.0
    elif health.repeated_s > 0:
        # Even at the best rate, a Poisson count repeats with a chance of about 1/√(2πn). Traffic
        # that a signal releases is steadier, so allow twice that.
        health.surprise -= math.log(min(2 / math.sqrt(2 * math.pi * count), 0.6))

    flow_veh_h = count * 3600 / interval_s
    beyond_peak = known and flow_veh_h > max(
        _BEYOND_MOST_ROADS_VEH_H, _BEYOND_PEAK * health.peak_veh_h
    )
    fault = SOUND
    if flow_veh_h > _BEYOND_ANY_ROAD_VEH_H or beyond_peak:
        fault = IMPLAUSIBLE
    elif health.surprise >= _STUCK_SURPRISE and run_s >= _STUCK_S:
        fault = STUCK
    elif health.missing >= ZERO_MISSING and run_s >= ZERO_S:
        fault = ZERO

    health.fault = fault
    evidence = max(health.surprise / _STUCK_SURPRISE, health.missing / ZERO_MISSING)
    health.suspect = fault != SOUND or evidence > _SUSPECT
    if not health.suspect:
        health.peak_veh_h = max(health.peak_veh_h, flow_veh_h)
