"""Simple exponential smoothing: every lead is forecast as the smoothed level."""

from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta, Struct

from forecasters.jit import Array, Floats, Record, kernel, record
from forecasters.model import ModelDefinition
from forecasters.models.sources import BAI


class SmoothingSettings(Struct, frozen=True, forbid_unknown_fields=True):
    half_life_min: Annotated[
        float, Meta(gt=0, le=1440, description="The age at which a reading counts for half.")
    ] = 7.0


class SmoothingConstants(NamedTuple):
    keep: float  # 1 − α


class SmoothingMemory(NamedTuple):
    state: Record


def build(
    settings: SmoothingSettings, interval_s: int, leads: int
) -> tuple[SmoothingConstants, SmoothingMemory]:
    keep = 0.5 ** (interval_s / 60 / settings.half_life_min)
    return SmoothingConstants(keep), SmoothingMemory(np.zeros((), record(level="f8", started="?")))


@kernel
def step(
    c: SmoothingConstants, memory: SmoothingMemory, now: Record, history: Array, forecast: Floats
) -> bool:
    state, started = memory.state, bool(memory.state.started)
    keep = c.keep ** (now.gap + 1.0) if started else 0.0
    state.level = now.count + keep * (state.level - now.count)  # ℓ = α y + (1 − α) ℓ
    state.started = True
    for k in range(len(forecast)):
        forecast[k] = state.level
    return started


MODEL = ModelDefinition(
    name="exp-smoothing",
    summary="An exponentially weighted mean of the readings, held.",
    source=f"{BAI}, §3.5",
    settings=SmoothingSettings,
    build=build,
    step=step,
)
