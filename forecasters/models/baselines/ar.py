"""An autoregression with a constant, fitted by recursive least squares that forgets."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta, Struct

from forecasters import kalman
from forecasters.jit import Array, Floats, Record, kernel, record
from forecasters.model import ModelDefinition
from forecasters.models.lags import dot, feed_back, remember
from forecasters.models.sources import ZHOU

STATE = record(held="i8", peak="f8")


class ArSettings(Struct, frozen=True, forbid_unknown_fields=True):
    lags: Annotated[int, Meta(ge=1, le=32, description="p, the order.")] = 8
    memory_days: Annotated[
        float, Meta(ge=1, le=3650, description="The age at which a reading counts for 1/e.")
    ] = 28.0


class ArConstants(NamedTuple):
    forgetting: float  # λ


class ArMemory(NamedTuple):
    state: Record
    inputs: Floats  # the last p counts, then 1
    weights: Floats
    p: Floats


def build(settings: ArSettings, interval_s: int, leads: int) -> tuple[ArConstants, ArMemory]:
    identity = np.eye(settings.lags + 1)
    return (
        ArConstants(math.exp(-interval_s / (settings.memory_days * 86400))),
        # It starts as the random walk.
        ArMemory(np.zeros((), STATE), identity[-1].copy(), identity[0].copy(), identity),
    )


@kernel
def step(c: ArConstants, memory: ArMemory, now: Record, history: Array, forecast: Floats) -> bool:
    state, inputs, p, window = memory.state, memory.inputs, memory.p, memory.inputs[:-1]
    if now.gap == 0 and state.held == len(window):
        trace = 0.0
        for i in range(len(p)):
            trace += p[i, i]
        if trace < len(p):  # a steady flow teaches nothing, and forgetting would blow P up
            for i in range(len(p)):
                for j in range(len(p)):
                    p[i, j] /= c.forgetting
        error = now.count - dot(inputs, memory.weights)
        kalman.update(memory.weights, p, inputs, error, 1.0, np.empty(len(p)))
    state.peak = max(state.peak, now.count)
    state.held = remember(window, state.held, now.count, now.gap)
    if state.held < len(window):
        return False
    for k in range(len(forecast)):
        forecast[k] = memory.weights[-1]
    feed_back(memory.weights, window, state.peak, forecast)
    return True


MODEL = ModelDefinition(
    name="ar",
    summary="An autoregression on the last eight readings, by recursive least squares.",
    source=f"{ZHOU}, §3.2",
    settings=ArSettings,
    build=build,
    step=step,
)
