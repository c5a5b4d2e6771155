"""A small neural network with two hidden layers, and its gradient step.

All weights lie in one flat array, a layer after another, each layer's biases as its last row.
"""

from typing import NamedTuple

import numpy as np

from forecasters.jit import Array, Record, batch_kernel
from forecasters.roads.state import KNOTS, TRIP_INPUTS

PER_KNOT = 7
INPUTS, FIRST, SECOND, OUTPUTS = 72, 64, 48, KNOTS * PER_KNOT
BATCH = 32
SECOND_AT = (INPUTS + 1) * FIRST
LAST_AT = SECOND_AT + (FIRST + 1) * SECOND
WEIGHTS = LAST_AT + (SECOND + 1) * OUTPUTS
# The rows of a road's weights: those that learn, their moving mean, which forecasts, and the
# moving mean of each one's squared gradient.
LEARNING, SETTLED, SQUARES = range(3)
_GENTLE_STEPS, _SQUARES_RATE, _BIAS_PULL, _BIAS_SETTLING = 200, 0.005, 0.01, 0.002
_F = np.float32


class Workspace(NamedTuple):
    """Room for one batch. Nothing in it outlives a step."""

    sensors: Array
    inputs: Array
    first: Array
    second: Array
    outputs: Array
    prior_outputs: Array
    d_first: Array  # the loss's gradient by each of the layers
    d_second: Array
    d_outputs: Array
    gradient: Array
    turned: Array  # a layer's weights, transposed
    gain: Array  # for the Kalman filter of the travel times

    @classmethod
    def new(cls) -> "Workspace":
        widths = (INPUTS, FIRST, SECOND, OUTPUTS, OUTPUTS, FIRST, SECOND, OUTPUTS)
        layers = [np.zeros((BATCH, width), _F) for width in widths]
        flat = [np.zeros(WEIGHTS, _F), np.zeros(WEIGHTS, _F), np.zeros(TRIP_INPUTS)]
        return cls(np.zeros(BATCH, np.int64), *layers, *flat)


def untrained(seed: int) -> Array:
    random = np.random.default_rng(seed)
    sizes = (INPUTS, FIRST, 1.0), (FIRST, SECOND, 1.4), (SECOND, OUTPUTS, 0.05)
    layers = [random.normal(0, gain / n**0.5, (n + 1, m)) for n, m, gain in sizes]
    return np.concatenate([layer.ravel() for layer in layers]).astype(_F)


@batch_kernel
def _add_product(
    a: Array, a_row: int, a_column: int, b: Array, c: Array, m: int, k: int, n: int
) -> None:
    """C += A B, for flat B [k, n] and C [m, n], with A's strides given; m is even, 4 divides k.

    Two rows by four terms at once keep the CPU's vector units busy. The order of the sums is
    fixed, so every machine gets the same bits.
    """
    u = np.uint64  # unsigned indexes need no check for a negative one
    for i in range(0, m, 2):
        c0, c1 = u(i * n), u(i * n + n)
        for p in range(0, k, 4):
            at, below = i * a_row + p * a_column, (i + 1) * a_row + p * a_column
            x0, x1 = a[u(at)], a[u(at + a_column)]
            x2, x3 = a[u(at + 2 * a_column)], a[u(at + 3 * a_column)]
            y0, y1 = a[u(below)], a[u(below + a_column)]
            y2, y3 = a[u(below + 2 * a_column)], a[u(below + 3 * a_column)]
            b0, b1, b2, b3 = u(p * n), u(p * n + n), u(p * n + 2 * n), u(p * n + 3 * n)
            for j in range(u(n)):
                w0, w1, w2, w3 = b[b0 + j], b[b1 + j], b[b2 + j], b[b3 + j]
                c[c0 + j] += (x0 * w0 + x1 * w1) + (x2 * w2 + x3 * w3)
                c[c1 + j] += (y0 * w0 + y1 * w1) + (y2 * w2 + y3 * w3)


@batch_kernel
def _layer(below: Array, weights: Array, out: Array, samples: int) -> None:
    k, n = below.shape[1], out.shape[1]
    biases = weights[k * n :]
    for i in range(samples):
        for j in range(n):
            out[i, j] = biases[j]
    _add_product(below.reshape(-1), k, 1, weights, out.reshape(-1), samples, k, n)


@batch_kernel
def forward(work: Workspace, samples: int, own: Array, prior: Array, biases: Array) -> None:
    """From `inputs` to `outputs`. `own` is the last layer or all three; the rest is `prior`'s.

    `biases` has a row for each sensor, or none.
    """
    hidden = own if len(own) == WEIGHTS else prior
    even = samples + samples % 2
    _layer(work.inputs, hidden, work.first, even)
    for i in range(samples):
        first = work.first[i]
        if len(biases):
            bias = biases[work.sensors[i]]
            for j in range(FIRST):
                first[j] += bias[j]
        for j in range(FIRST):
            first[j] = max(first[j], _F(0))
    _layer(work.first, hidden[SECOND_AT:], work.second, even)
    for i in range(samples):
        for j in range(SECOND):
            work.second[i, j] = max(work.second[i, j], _F(0))
    _layer(work.second, own[len(own) - (WEIGHTS - LAST_AT) :], work.outputs, even)


@batch_kernel
def _layer_gradient(below: Array, d_out: Array, gradient: Array) -> None:
    k, n = below.shape[1], d_out.shape[1]
    for j in range((k + 1) * n):
        gradient[j] = 0
    _add_product(below.reshape(-1), 1, k, d_out.reshape(-1), gradient, k, BATCH, n)
    biases = gradient[k * n :]
    for i in range(BATCH):
        for j in range(n):
            biases[j] += d_out[i, j]


@batch_kernel
def _pass_back(below: Array, weights: Array, d_out: Array, d_below: Array, turned: Array) -> None:
    k, n = below.shape[1], d_out.shape[1]
    for p in range(k):
        for j in range(n):
            turned[np.uint64(j * k + p)] = weights[np.uint64(p * n + j)]
    for i in range(BATCH):
        for p in range(k):
            d_below[i, p] = 0
    _add_product(d_out.reshape(-1), n, 1, turned, d_below.reshape(-1), BATCH, n, k)
    for i in range(BATCH):
        for p in range(k):
            d_below[i, p] = d_below[i, p] if below[i, p] > 0 else _F(0)


@batch_kernel
def descend(
    work: Workspace, weights: Array, prior: Array, biases: Array, updates: int, training: Record
) -> None:
    """One RMSprop step down `d_outputs`, after `forward` on a full batch."""
    own, gradient = weights[LEARNING], work.gradient
    fixed = WEIGHTS - len(own)
    hidden = prior if fixed else own
    _layer_gradient(work.second, work.d_outputs, gradient[LAST_AT:])
    _pass_back(work.second, own[LAST_AT - fixed :], work.d_outputs, work.d_second, work.turned)
    _pass_back(work.first, hidden[SECOND_AT:], work.d_second, work.d_first, work.turned)
    if not fixed:
        _layer_gradient(work.first, work.d_second, gradient[SECOND_AT:])
        _layer_gradient(work.inputs, work.d_first, gradient)

    rate, pull = (
        _F(training.rate * min(1.0, updates / _GENTLE_STEPS)),
        _F(training.rate * training.pull),
    )
    settle, forget = (
        _F(max(training.settling, 1 / (updates + 1))),
        _F(max(_SQUARES_RATE, 1 / (updates + 1))),
    )
    settled, squares = weights[SETTLED], weights[SQUARES]
    slope, start = gradient[fixed:], prior[fixed:]
    for j in range(len(own)):
        # The floor keeps an idle weight's mean from the tiny numbers that CPUs are slow with.
        squares[j] += forget * (slope[j] * slope[j] + _F(1e-6) - squares[j])
        own[j] -= rate * slope[j] / np.sqrt(squares[j]) + pull * (own[j] - start[j])
    for j in range(len(own)):
        settled[j] += settle * (own[j] - settled[j])
    rate, pull = _F(training.bias_rate), _F(training.bias_rate * _BIAS_PULL)
    for i in range(BATCH):
        bias, mean = biases[LEARNING, work.sensors[i]], biases[SETTLED, work.sensors[i]]
        for j in range(FIRST):
            bias[j] -= rate * work.d_first[i, j] + pull * bias[j]
            mean[j] += _F(_BIAS_SETTLING) * (bias[j] - mean[j])
