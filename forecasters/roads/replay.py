"""Teach the network from moments drawn at random from the road's history."""

import numpy as np

from forecasters.calendar import DAY_S
from forecasters.jit import Array, Record, batch_kernel, kernel
from forecasters.roads import history, inputs, network, outputs, usual
from forecasters.roads.history import STEP, UNSEEN
from forecasters.roads.network import BATCH, LEARNING, OUTPUTS, Workspace
from forecasters.roads.state import HISTORY_ROWS, KNOTS, Memory

_RECENCY = 2  # half of the samples are from the newest quarter of the history
_SLOW, _SOMETIMES = 0.8, 0.05  # of free flow, and of the days
_FREE_KEPT, _TRIES = 0.3, 8  # the chance that a sample of free traffic is not drawn again


@kernel
def _random(road: Record) -> float:
    """From 0 to 1. The generator is part of the state, so a restored road draws the same."""
    road.random = road.random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(road.random >> np.uint64(11)) / (1 << 53)


@kernel
def _draw(memory: Memory) -> tuple[int, int]:
    """A row and a sensor. Slow traffic is preferred, judged only by what was known by then."""
    road, n = memory.road[0], len(memory.sensors)
    row = s = 0
    for _ in range(_TRIES):
        age = 1 + int(_random(road) ** _RECENCY * (min(road.rows, HISTORY_ROWS - 1) - 1))
        row, s = (road.rows - 1 - age) % HISTORY_ROWS, int(_random(road) * n)
        cell, down = memory.cells[row, s], memory.cells[row, min(s + 2, n - 1)]
        slow = (
            min(cell.level, down.level) * STEP < _SLOW or cell.usual_congested * STEP > _SOMETIMES
        )
        if slow or _random(road) < _FREE_KEPT:
            break
    return row, s


@kernel
def _find_outcomes(memory: Memory, clock: Record, row: int, s: int, ahead: Array) -> None:
    """For each knot, what was usual then and, as its `speed`, what was observed."""
    origin = memory.rows[row]
    for knot in range(KNOTS):
        lead, then = clock.knots[knot], ahead[knot]
        later = (row + lead // clock.stride) % HISTORY_ROWS
        if lead < clock.stride:
            ahead[knot] = memory.cells[row, s]
            then.speed = then.next_speed
        elif memory.rows[later].start_s == origin.start_s + lead * clock.interval_s:
            ahead[knot] = memory.cells[later, s]
            then.speed = UNSEEN if then.filled else then.speed
        else:
            second = origin.second + lead * clock.interval_s
            slot = usual.slot_of(memory.usual, second % DAY_S, (origin.kind + second // DAY_S) % 7)
            history.look_up(then, memory.usual[slot, s], memory.sensors[s])
            then.speed = UNSEEN


@batch_kernel
def learn_batch(
    memory: Memory,
    clock: Record,
    training: Record,
    places: Array,
    prior: Array,
    work: Workspace,
    cells: Array,
) -> None:
    """One gradient step. `cells` is room for each sample's knots and, last, its origin."""
    for i in range(BATCH):
        row, s = _draw(memory)
        _find_outcomes(memory, clock, row, s, cells[i])
        work.sensors[i], cells[i, KNOTS] = s, memory.cells[row, s]
        moment = memory.rows[row]
        inputs.cut(
            work.inputs[i], memory.cells[row], s, cells[i], moment, places[s], clock.interval_s
        )
    network.forward(work, BATCH, memory.weights[LEARNING], prior, memory.biases[LEARNING])
    for i in range(BATCH):
        d, y, now = work.d_outputs[i], work.outputs[i], cells[i, KNOTS]
        for j in range(OUTPUTS):
            d[j] = 0
        for knot in range(KNOTS):
            then = cells[i, knot]
            if then.speed != UNSEEN:
                outputs.set_gradient(d, y, knot, now, then, then.speed * STEP)
    road = memory.road[0]
    network.descend(work, memory.weights, prior, memory.biases, road.updates, training)
    road.updates += 1
