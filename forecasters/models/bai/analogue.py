"""Bai's historical reference: the past stretch most like the latest one, and what followed it.

Readings are averaged into blocks of about ten minutes, the paper's interval, so that neither the
memory nor the work grows at finer ones.
"""

from typing import NamedTuple

import numpy as np

from forecasters.jit import Array, Floats, Record, kernel, record

SEARCH = record(
    block="i8",  # the one being summed
    total="f8",
    parts="i8",
    held="i8",  # blocks in `past`
    lag="i8",  # blocks back to the closest stretch; 0 while there is none
)


class Analogue(NamedTuple):
    search: Record
    past: Array  # block means, newest first
    distances: Floats  # squared; element i is for the stretch `span + i` blocks back
    span: int  # s, in blocks
    block_size: int  # in intervals


def past_length(span: int, candidates: int) -> int:
    return 2 * span + candidates + 1


@kernel
def _smooth(past: Array, age: int) -> float:
    """The Haar approximation: the mean of two blocks."""
    return float((np.float64(past[age]) + np.float64(past[age + 1])) / 2.0)


@kernel
def _close_block(a: Analogue) -> None:
    search, past, distances, span = a.search, a.past, a.distances, a.span
    # A block with no reading takes the value that the closest stretch gives it.
    value = search.total / search.parts if search.parts else past[max(search.lag - 1, 0)]
    for j in range(len(past) - 1, 0, -1):
        past[j] = past[j - 1]
    past[0] = value
    # Each stretch gains a block at one end and loses one at the other.
    gained, lost, ends, starts = (
        _smooth(past, 0),
        _smooth(past, span),
        past[span:],
        past[2 * span :],
    )
    for i in range(len(distances)):
        distances[i] += (gained - _smooth(ends, i)) ** 2 - (lost - _smooth(starts, i)) ** 2
    # Running sums gather rounding errors, so each in turn is summed afresh.
    turn = search.block % len(distances)
    distances[turn] = 0.0
    for age in range(span):
        distances[turn] += (_smooth(past, age) - _smooth(ends, age + turn)) ** 2
    search.held = min(search.held + 1, len(past))
    search.block, search.total, search.parts = search.block + 1, 0.0, 0


@kernel
def learn(a: Analogue, now: Record) -> None:
    search, block = a.search, now.tick // a.block_size
    if search.held + search.parts == 0 or not 0 <= block - search.block < len(a.past):
        for j in range(len(a.past)):
            a.past[j] = 0.0
        for i in range(len(a.distances)):
            a.distances[i] = 0.0
        search.block, search.total, search.parts, search.held, search.lag = block, 0.0, 0, 0, 0
    while search.block < block:
        _close_block(a)
    search.total += now.count
    search.parts += 1
    if (now.tick + 1) % a.block_size == 0:
        _close_block(a)
        least, lag = np.inf, 0
        for i in range(min(search.held - 2 * a.span, len(a.distances))):
            if a.distances[i] < least:
                least, lag = a.distances[i], a.span + i
        search.lag = lag


@kernel
def reference(a: Analogue, tick: int) -> float:
    """vol_h for an interval to come. Past the present, the stretch repeats."""
    ahead = tick // a.block_size - a.search.block
    return float(a.past[(-1 - ahead) % a.search.lag % len(a.past)])
