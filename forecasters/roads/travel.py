"""Travel times: follow a car through the forecast speeds, and later through the observed ones."""

import math

from forecasters import kalman
from forecasters.jit import Array, Record, batch_kernel, kernel
from forecasters.roads import regime
from forecasters.roads.speed import LOWER, SPEED, UPPER, USUAL_SPEED, tracked
from forecasters.roads.state import SLOWEST_KM_H, TRIP_INPUTS, TRIP_KNOTS, Memory

TIME, QUICKEST, SLOWEST, USUAL_TIME = range(4)
SERIES = 4
_WIDENING_STEP = 0.05
_MOST_INPUT = 0.7
START_VARIANCE, _DRIFT = 0.003, 1e-7  # of each weight
_NOISE, _LEAST_ERROR = 0.2, 0.01


@kernel
def drive(speeds: Array, series: int, places: Array, departure: int, interval_s: int) -> float:
    """The seconds for a car that leaves at the start of a lead. The last lead's speeds hold on."""
    lead, last = departure, speeds.shape[2] - 1
    clock_s, lead_ends_s = 0.0, float(interval_s)
    for s in range(len(places)):
        left_km = places[s].stretch_km
        while True:
            km_h = speeds[s, series, min(lead, last)]
            if km_h != km_h:
                return math.nan
            km_s = max(km_h, SLOWEST_KM_H) / 3600
            if lead >= last or left_km <= km_s * (lead_ends_s - clock_s):
                clock_s += left_km / km_s
                break
            left_km -= km_s * (lead_ends_s - clock_s)
            clock_s, lead_ends_s, lead = lead_ends_s, lead_ends_s + interval_s, lead + 1
    return clock_s


@kernel
def free_flow_s(sensors: Array, places: Array) -> float:
    total_s = 0.0
    for s in range(len(sensors)):
        total_s += 3600 * places[s].stretch_km / sensors[s].free_flow_km_h
    return total_s


@kernel
def instantaneous_s(sensors: Array, places: Array) -> float:
    """What a sign shows: the road's length at the speeds of this moment."""
    total_s = 0.0
    for s in range(len(sensors)):
        total_s += 3600 * places[s].stretch_km / max(sensors[s].km_h, SLOWEST_KM_H)
    return total_s


@kernel
def can_be_timed(sensors: Array, places: Array) -> bool:
    """Whether more than half of the sensors work, and stand for at least half of the road."""
    working, working_km = 0, 0.0
    for s in range(len(sensors)):
        if sensors[s].working:
            working, working_km = working + 1, working_km + places[s].stretch_km
    return 2 * working > len(sensors) and 2 * working_km >= places[-1].distance_km > 0


@batch_kernel
def forecast(
    memory: Memory, clock: Record, places: Array, field: Array, start_s: int, out: Array
) -> None:
    """Fill `out` [series, departure], and note the forecasts that can be checked later."""
    road, interval_s, knots = memory.road[0], clock.interval_s, clock.trip_knots
    sign_s = instantaneous_s(memory.sensors, places)
    kind = regime.of_trip(sign_s, drive(field, USUAL_SPEED, places, 0, interval_s))
    widening, knot = road.trip_widening[kind], 0
    for lead in range(out.shape[1]):
        while knot < TRIP_KNOTS - 2 and lead + 1 > knots[knot + 1]:
            knot += 1
        part = min((lead + 1 - knots[knot]) / max(knots[knot + 1] - knots[knot], 1), 1.0)
        driven_s = drive(field, SPEED, places, lead, interval_s)
        usual_s = drive(field, USUAL_SPEED, places, lead, interval_s)
        quick = min(math.log(drive(field, UPPER, places, lead, interval_s) / driven_s), 0.0)
        slow = max(math.log(drive(field, LOWER, places, lead, interval_s) / driven_s), 0.0)
        # Each sensor's likeliest speed is too quick for the whole road, on which some jam is
        # likelier than any one. So the time leans towards other estimates, by learnt weights.
        inputs = (
            _bounded(quick),
            _bounded(slow),
            _bounded(math.log(sign_s / driven_s)),
            _bounded(math.log(usual_s / driven_s)) if usual_s == usual_s else 0.0,
        )
        lean = 0.0
        for i in range(TRIP_INPUTS):
            lean += inputs[i] * _between(road.trip_weights, knot, part, i)
        out[TIME, lead] = time_s = driven_s * math.exp(lean)
        # All sensors seldom err the same way, so these factors settle below 1.
        out[QUICKEST, lead] = time_s * math.exp(quick * _between(widening, knot, part, 0))
        out[SLOWEST, lead] = time_s * math.exp(slow * _between(widening, knot, part, 1))
        out[USUAL_TIME, lead] = usual_s
        for checked in range(TRIP_KNOTS):
            leaves = start_s // interval_s + knots[checked]
            if knots[checked] == lead + 1 and leaves % clock.stride == 0:
                trip = memory.trips[leaves // clock.stride % len(memory.trips)]
                _expect(trip, start_s + knots[checked] * interval_s)
                issued = trip.issued[checked]
                issued[TIME], trip.regimes[checked] = driven_s, kind
                issued[QUICKEST], issued[SLOWEST] = out[QUICKEST, lead], out[SLOWEST, lead]
                for i in range(TRIP_INPUTS):
                    trip.inputs[checked, i] = inputs[i]


@kernel
def _bounded(log_ratio: float) -> float:
    return min(max(log_ratio, -_MOST_INPUT), _MOST_INPUT)


@kernel
def _between(by_knot: Array, knot: int, part: float, column: int) -> float:
    return float((1 - part) * by_knot[knot, column] + part * by_knot[knot + 1, column])


@kernel
def _expect(trip: Record, leaves_s: int) -> None:
    if trip.start_s != leaves_s:
        trip.start_s, trip.driven_km, trip.sensor, trip.driving = leaves_s, 0.0, 0, True
        trip.issued[:] = 0


@batch_kernel
def follow(
    memory: Memory, clock: Record, places: Array, start_s: int, unbroken: bool, gain: Array
) -> None:
    """Move the cars that are on the road through this interval, and check those that arrive."""
    road, n = memory.road[0], len(places)
    for trip in memory.trips:
        if not trip.driving or trip.start_s > start_s:
            continue
        trip.driving = unbroken
        left_s = float(clock.interval_s)
        while trip.driving and left_s > 0:
            km_s = max(memory.sensors[trip.sensor].km_h, SLOWEST_KM_H) / 3600
            needed_s = (places[trip.sensor].stretch_km - trip.driven_km) / km_s
            if needed_s > left_s:
                trip.driven_km += left_s * km_s
                break
            left_s, trip.driven_km, trip.sensor = left_s - needed_s, 0.0, trip.sensor + 1
            if trip.sensor == n:
                trip.driving = False
                _learn(road, trip, start_s + clock.interval_s - left_s - trip.start_s, gain)


@kernel
def _learn(road: Record, trip: Record, took_s: float, gain: Array) -> None:
    for knot in range(TRIP_KNOTS):
        issued, widening = trip.issued[knot], road.trip_widening[trip.regimes[knot], knot]
        if not issued[TIME]:
            continue
        widening[0] = tracked(widening[0], took_s < issued[QUICKEST], _WIDENING_STEP)
        widening[1] = tracked(widening[1], took_s > issued[SLOWEST], _WIDENING_STEP)
        weights, covariance = road.trip_weights[knot], road.trip_covariance[knot]
        error = math.log(took_s / issued[TIME])
        for i in range(TRIP_INPUTS):
            error -= weights[i] * trip.inputs[knot, i]
            covariance[i, i] += _DRIFT * (covariance[i, i] < START_VARIANCE)
        # A variance that grows with the error makes the filter seek the median.
        variance = _NOISE * max(abs(error), _LEAST_ERROR)
        kalman.update(weights, covariance, trip.inputs[knot], error, variance, gain)
