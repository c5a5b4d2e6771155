"""Gaussian maximum likelihood: the usual level and the usual increment, weighed by variance."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from forecasters.jit import Array, Floats, Record, kernel, record
from forecasters.model import ModelDefinition
from forecasters.models.ojeda.history import HistorySettings, all_known, departure_of, usual
from forecasters.models.sources import OJEDA

# Vehicles². A slot that has never varied then weighs level and increment alike.
VARIANCE_FLOOR = 0.01

STATE = record(departure="f8", has_departure="?")
SPREAD = record(level="f4", increment="f4", samples="f4")  # σ²_φ and σ²_ε


class GmlSettings(HistorySettings, frozen=True):
    slot_min: Annotated[
        float, Meta(ge=1, le=1440, description="Times of day this close share their variances.")
    ] = 30.0
    memory_days: Annotated[
        float, Meta(ge=1, le=3650, description="Days of a type that the variances average over.")
    ] = 20.0


class GmlConstants(NamedTuple):
    smooth: bool
    slot_s: int
    most_samples: float


class GmlMemory(NamedTuple):
    state: Record
    spreads: Array  # [workday or weekend, slot]


def build(settings: GmlSettings, interval_s: int, leads: int) -> tuple[GmlConstants, GmlMemory]:
    slot_s = max(round(settings.slot_min * 60), interval_s)
    return (
        GmlConstants(settings.smooth_history, slot_s, settings.memory_days * slot_s / interval_s),
        GmlMemory(np.zeros((), STATE), np.zeros((2, math.ceil(86400 / slot_s)), SPREAD)),
    )


@kernel
def step(c: GmlConstants, memory: GmlMemory, now: Record, history: Array, forecast: Floats) -> bool:
    state, departure = memory.state, departure_of(now, history, c.smooth)
    if history[0].known and state.has_departure and now.gap == 0:
        spread = memory.spreads[int(history[0].day >= 5), history[0].second // c.slot_s]
        spread.samples = min(spread.samples + 1, c.most_samples)
        spread.level += (departure**2 - spread.level) / spread.samples
        # ε − μ_ε is the change in φ − μ_φ
        spread.increment += ((departure - state.departure) ** 2 - spread.increment) / spread.samples
    state.departure, state.has_departure = departure, history[0].known

    for k in range(1, len(history)):
        if not history[k].known:
            continue
        weekend, slot = int(history[k].day >= 5), history[k].second // c.slot_s
        if memory.spreads[weekend, slot].samples == 0:
            weekend = 1 - weekend
        spread = memory.spreads[weekend, slot]
        level, increment = max(spread.level, VARIANCE_FLOOR), max(spread.increment, VARIANCE_FLOOR)
        # (5) φ̂ = (σ²_φ (γ + μ_ε) + σ²_ε μ_φ) / (σ²_φ + σ²_ε), less μ_φ on both sides
        departure *= level / (level + increment)
        forecast[k - 1] = usual(history[k], c.smooth) + departure
    return all_known(history)


MODEL = ModelDefinition(
    name="gml",
    summary="Gaussian maximum likelihood: the usual level and increment, weighed by variance.",
    source=f"{OJEDA}, (5)",
    settings=GmlSettings,
    build=build,
    step=step,
)
