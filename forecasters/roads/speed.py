"""Forecast each sensor's speed, and keep the bands honest."""

import math

from forecasters.jit import Array, Record, batch_kernel, kernel
from forecasters.roads import blend, history, inputs, network, outputs, regime, usual
from forecasters.roads.network import BATCH, SETTLED, Workspace
from forecasters.roads.state import (
    CONGESTED_BELOW,
    FASTEST_KM_H,
    HISTORY_ROWS,
    KNOTS,
    PENDING_ROWS,
    SLOWEST_KM_H,
    Memory,
)

SPEED, LOWER, UPPER, CONGESTION, USUAL_SPEED, USUAL_FLOW = range(6)
SERIES = 6
_WIDENING_RATE = 0.02
_FILL_REACH = 1.6  # of a mean absolute error, to the edge of an 80% band
_LEAST_REACH = 0.004
_EDGE_ODDS, _BAND_SHARE = math.log(1 / outputs.TAIL - 1), 0.4
_TO_USUAL_S = 3600  # how fast a forecast fades into the usual beyond the last knot


@batch_kernel
def check_forecasts(memory: Memory, clock: Record, row: int, start_s: int) -> None:
    """Widen each side of a band that was crossed, and narrow the others, to settle at 10%."""
    road, n = memory.road[0], len(memory.sensors)
    step = _WIDENING_RATE * min(1.0, 4 / math.sqrt(n)) * min(1.0, 40 / n)
    for knot in range(KNOTS):
        lead = clock.knots[knot]
        for back in range(max(1, lead // clock.stride), lead // clock.stride + 2):
            origin = (row - back) % HISTORY_ROWS
            if memory.rows[origin].start_s != start_s - lead * clock.interval_s:
                continue
            for s in range(n):
                sensor, then = memory.sensors[s], memory.cells[origin, s]
                band = sensor.issued[origin % PENDING_ROWS, knot]
                if sensor.observed and not then.filled and band[1]:
                    kind = regime.of_sensor(memory.cells[origin], s)
                    widening = road.widening[kind, knot]
                    widening[0] = tracked(widening[0], sensor.km_h < band[0], step)
                    widening[1] = tracked(widening[1], sensor.km_h > band[1], step)
                    if knot == blend.NEAR or knot == blend.FAR:
                        far, actual = int(knot == blend.FAR), sensor.km_h / sensor.free_flow_km_h
                        noted = sensor.unblended[origin % PENDING_ROWS, far]
                        blend.learn(memory.blend[kind, far], noted, actual, n)


@kernel
def tracked(widening: float, crossed: bool, step: float) -> float:
    """The next factor on a band's reach."""
    return min(max(widening * (1 + step * (crossed - outputs.TAIL)), 0.2), 8.0)


@batch_kernel
def forecast(
    memory: Memory,
    clock: Record,
    places: Array,
    prior: Array,
    work: Workspace,
    cells: Array,
    slots: Array,
    row: int,
    out: Array,
) -> None:
    """Fill `out` [sensor, series, lead]. `slots` has the profile's slot for each lead from 0."""
    n, now = len(memory.sensors), memory.cells[row]
    for first in range(0, n, BATCH):
        samples = min(BATCH, n - first)
        for i in range(samples):
            work.sensors[i] = s = first + i
            for knot in range(KNOTS):
                entry = memory.usual[slots[clock.knots[knot]], s]
                history.look_up(cells[i, knot], entry, memory.sensors[s])
            moment = memory.rows[row]
            inputs.cut(work.inputs[i], now, s, cells[i], moment, places[s], clock.interval_s)
        biases = memory.biases[SETTLED]
        network.forward(work, samples, prior, prior, biases[:0])
        for i in range(samples):
            for j in range(network.OUTPUTS):
                work.prior_outputs[i, j] = work.outputs[i, j]
        network.forward(work, samples, memory.weights[SETTLED], prior, biases)
        for i in range(samples):
            s = first + i
            _write_usual(memory.usual, slots, s, out[s])
            both = work.outputs[i], work.prior_outputs[i]
            _write_leads(memory, clock, row, s, both, cells[i], out[s])


@kernel
def _write_usual(profile: Array, slots: Array, s: int, out: Array) -> None:
    for lead in range(out.shape[1]):
        entry = profile[slots[lead + 1], s]
        known = entry.days >= usual.KNOWN
        out[USUAL_SPEED, lead] = entry.speed / usual.KM_H if known else math.nan
        out[USUAL_FLOW, lead] = entry.flow if known else math.nan


@kernel
def _write_leads(
    memory: Memory,
    clock: Record,
    row: int,
    s: int,
    both: tuple[Array, Array],
    ahead: Array,
    out: Array,
) -> None:
    sensor, now, leads = memory.sensors[s], memory.cells[row, s], out.shape[1]
    kind = regime.of_sensor(memory.cells[row], s)
    free_km_h, widening = sensor.free_flow_km_h, memory.road[0].widening[kind]
    fill_reach = 0.0 if sensor.observed else _FILL_REACH * sensor.fill_error
    done = 0
    for knot in range(KNOTS):
        learnt = outputs.read(both[0], knot, now, ahead[knot])
        prior = outputs.read(both[1], knot, now, ahead[knot])
        chances = outputs.chance(learnt[3]), outputs.chance(prior[3])
        share, chance_share = blend.prior_shares(memory.blend[kind], knot)
        if knot == blend.NEAR or knot == blend.FAR:
            noted = sensor.unblended[row % PENDING_ROWS, int(knot == blend.FAR)]
            noted[blend.MEDIAN, 0], noted[blend.MEDIAN, 1] = learnt[0], prior[0]
            noted[blend.CHANCE, 0], noted[blend.CHANCE, 1] = chances
        median = learnt[0] + share * (prior[0] - learnt[0])
        below = learnt[1] + share * (prior[1] - learnt[1])
        above = learnt[2] + share * (prior[2] - learnt[2])
        chance = chances[0] + chance_share * (chances[1] - chances[0])
        below = math.sqrt((below * widening[knot, 0] + _LEAST_REACH) ** 2 + fill_reach**2)
        above = math.sqrt((above * widening[knot, 1] + _LEAST_REACH) ** 2 + fill_reach**2)
        km_h = min(max(median * free_km_h, SLOWEST_KM_H), FASTEST_KM_H)
        lower, upper = max(km_h - below * free_km_h, 0.0), km_h + above * free_km_h
        values = km_h, lower, min(upper, FASTEST_KM_H), chance
        band = sensor.issued[row % PENDING_ROWS, knot]
        band[0], band[1] = lower, upper
        reached = clock.knots[knot]
        for series in range(USUAL_SPEED):
            last = out[series, done - 1] if 0 < done <= leads else values[series]
            for lead in range(done, min(reached, leads)):
                out[series, lead] = last + (values[series] - last) * (lead + 1 - done) / (
                    reached - done
                )
        done = reached
    for lead in range(done, leads):
        last_km_h, usual_km_h = out[SPEED, lead - 1], out[USUAL_SPEED, lead]
        move = 0.0
        if usual_km_h == usual_km_h:
            was_km_h = out[USUAL_SPEED, lead - 1]
            was_km_h = was_km_h if was_km_h == was_km_h else usual_km_h
            kept = 1 - min(1.0, clock.interval_s / _TO_USUAL_S)
            move = usual_km_h + kept * (last_km_h - was_km_h) - last_km_h
        out[SPEED, lead] = km_h = min(max(last_km_h + move, SLOWEST_KM_H), FASTEST_KM_H)
        below = out[SPEED, done - 1] - out[LOWER, done - 1]
        above = out[UPPER, done - 1] - out[SPEED, done - 1]
        out[LOWER, lead], out[UPPER, lead] = max(km_h - below, 0.0), min(km_h + above, FASTEST_KM_H)
        out[CONGESTION, lead] = outputs.chance(outputs.plain_odds(km_h / free_km_h))
    for lead in range(leads):
        quantiles = out[LOWER, lead], out[SPEED, lead], out[UPPER, lead]
        out[CONGESTION, lead] = _with_band(out[CONGESTION, lead], quantiles, free_km_h)


@kernel
def _with_band(chance: float, quantiles: tuple[float, float, float], free_km_h: float) -> float:
    """Make the chance of congestion agree with the band, which says much the same in other words.

    It leans towards that of a logistic distribution through the quantiles, and stays within the
    bounds that they set: if the whole band is congested, it is at least 90%.
    """
    limit_km_h, (lower, km_h, upper) = CONGESTED_BELOW * free_km_h, quantiles
    reach = max(km_h - lower if limit_km_h < km_h else upper - km_h, _LEAST_REACH * free_km_h)
    chance += _BAND_SHARE * (outputs.chance(_EDGE_ODDS * (limit_km_h - km_h) / reach) - chance)
    for i, below in enumerate((outputs.TAIL, 0.5, 1 - outputs.TAIL)):
        chance = max(chance, below) if quantiles[i] < limit_km_h else min(chance, below)
    return chance
