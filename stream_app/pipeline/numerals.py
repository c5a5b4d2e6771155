"""Write rows of numbers into JSON text, to 0.1. Python floats would cost more than the model."""

from functools import lru_cache

import numpy as np
from numpy import uint64  # signed indexes and divisions would cost twice the time

from forecasters.jit import Array, Floats, batch_kernel, kernel

# Where a template takes a number to 0.1, a number to 0.001, and a text.
GAP, FINE_GAP, TEXT = b"\0", b"\1", b"\2"
_FINE, _TEXT = FINE_GAP + TEXT
_WIDEST = 20
_LARGEST = 1e14  # beyond this, a float has no tenths
_NULL = np.frombuffer(b"null", np.uint8)
_MINUS, _POINT, _ZERO, _NEWLINE = b"-.0\n"


def fill(
    template: bytes, numbers: Floats, lines: bytes = b"", chosen: Array | None = None
) -> list[bytes]:
    """The template once for each row, with its numbers in the gaps. NaN becomes null.

    Its texts are `lines`, each ended by a newline. `chosen` has their numbers, a row for each row.
    """
    chosen = np.empty((len(numbers), 0), np.int64) if chosen is None else chosen
    gaps = template.count(GAP) + template.count(FINE_GAP)
    if (gaps, template.count(TEXT)) != (numbers.shape[1], chosen.shape[1]):
        raise ValueError("The template needs one gap for each column.")
    text = np.frombuffer(lines, np.uint8)
    starts = np.concatenate([[0], np.flatnonzero(text == _NEWLINE) + 1])
    size = len(numbers) * len(template) + numbers.size * _WIDEST + np.diff(starts)[chosen].sum()
    out, ends = np.empty(size, np.uint8), np.zeros(len(numbers) + 1, np.int64)
    values = np.ascontiguousarray(numbers), np.ascontiguousarray(chosen, np.int64)
    _fill(*_parsed(template), *values, text, starts, out, ends)
    whole, cuts = out[: ends[-1]].tobytes(), ends.tolist()
    return list(map(whole.__getitem__, map(slice, cuts, cuts[1:])))


def compile_kernel() -> None:
    fill(GAP, np.zeros((1, 1)))


@lru_cache(256)
def _parsed(template: bytes) -> tuple[Array, Array]:
    """Its bytes, and the places of its gaps."""
    letters = np.frombuffer(template, np.uint8)
    return letters, np.flatnonzero(letters <= _TEXT)


@batch_kernel
def _fill(
    template: Array,
    gaps: Array,
    numbers: Floats,
    chosen: Array,
    text: Array,
    starts: Array,
    out: Array,
    ends: Array,
) -> None:
    at = 0
    for row in range(len(numbers)):
        done = column = text_column = 0
        for gap in gaps:
            at, done = _copy(template, done, gap, out, at), gap + 1
            kind = template[uint64(gap)]
            if kind == _TEXT:
                line = chosen[row, text_column]
                at = _copy(text, starts[line], starts[line + 1] - 1, out, at)
                text_column += 1
            else:
                decimals = 3 if kind == _FINE else 1
                at = _write(numbers[row, uint64(column)], decimals, out, at)
                column += 1
        at = ends[row + 1] = _copy(template, done, len(template), out, at)


@kernel
def _copy(source: Array, start: int, end: int, out: Array, at: int) -> int:
    for i in range(end - start):
        out[uint64(at + i)] = source[uint64(start + i)]
    return at + end - start


@kernel
def _write(value: float, decimals: int, out: Array, at: int) -> int:
    if value != value:
        return _copy(_NULL, 0, len(_NULL), out, at)
    scale, ten = 10 if decimals == 1 else 1000, uint64(10)
    steps = uint64(np.rint(min(abs(value), _LARGEST) * scale))
    if value < 0 and steps:
        out[uint64(at)] = _MINUS
        at += 1
    digits, bound = decimals + 1, uint64(10 * scale)
    while steps >= bound:
        digits, bound = digits + 1, bound * ten
    point = digits - decimals
    for i in range(digits - 1, -1, -1):
        out[uint64(at + i + (i >= point))] = uint64(_ZERO) + steps % ten
        steps //= ten
    out[uint64(at + point)] = _POINT
    return at + digits + 1
