"""Write rows of numbers into JSON text, to 0.1. Python floats would cost more than the model."""

import numpy as np

from forecasters.jit import Array, Floats, batch_kernel

GAP = b"\0"  # where a template takes a number
FINE_GAP = b"\1"  # the same, to 0.001
_WIDEST = 20
_LARGEST = 1e14  # beyond this, a float has no tenths
_NULL = np.frombuffer(b"null", np.uint8)
_MINUS, _POINT, _ZERO, _NEWLINE = b"-.0\n"


def fill(template: bytes, numbers: Floats) -> list[bytes]:
    """The template once for each row, with its numbers in the gaps. NaN becomes null."""
    if template.count(GAP) + template.count(FINE_GAP) != numbers.shape[1]:
        raise ValueError("The template needs one gap for each column.")
    out = np.empty(len(numbers) * (len(template) + 1) + numbers.size * _WIDEST, np.uint8)
    length = _fill(np.frombuffer(template, np.uint8), np.ascontiguousarray(numbers), out)
    return out[:length].tobytes().split(b"\n")[:-1]


def compile_kernel() -> None:
    fill(GAP, np.zeros((1, 1)))


@batch_kernel
def _fill(template: Array, numbers: Floats, out: Array) -> int:
    at = 0
    for row in range(len(numbers)):
        column = 0
        for byte in template:
            if byte > 1:
                out[at] = byte
                at += 1
            else:
                at = _write(numbers[row, column], 3 if byte else 1, out, at)
                column += 1
        out[at] = _NEWLINE
        at += 1
    return at


@batch_kernel
def _write(value: float, decimals: int, out: Array, at: int) -> int:
    if value != value:
        for i in range(len(_NULL)):
            out[at + i] = _NULL[i]
        return at + len(_NULL)
    steps = int(np.rint(min(abs(value), _LARGEST) * (10 if decimals == 1 else 1000)))
    if value < 0 < steps:
        out[at] = _MINUS
        at += 1
    digits, bound = decimals + 1, 100 if decimals == 1 else 10_000
    while steps >= bound:
        digits, bound = digits + 1, bound * 10
    point = digits - decimals
    for i in range(digits - 1, -1, -1):
        out[at + i + (i >= point)] = _ZERO + steps % 10
        steps //= 10
    out[at + point] = _POINT
    return at + digits + 1
