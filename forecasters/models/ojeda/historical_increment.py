"""The last reading, moved on by the mean increments of earlier days."""

from forecasters.jit import Array, Floats, Record, kernel
from forecasters.model import ModelDefinition
from forecasters.models.baselines.persistence import NoMemory
from forecasters.models.ojeda.history import (
    Heuristic,
    HistorySettings,
    all_known,
    heuristic_of,
    usual,
)
from forecasters.models.sources import OJEDA


def build(settings: HistorySettings, interval_s: int, leads: int) -> tuple[Heuristic, NoMemory]:
    return heuristic_of(settings, interval_s), NoMemory()


@kernel
def step(c: Heuristic, memory: NoMemory, now: Record, history: Array, forecast: Floats) -> bool:
    flow = now.count
    for k in range(len(forecast)):
        if history[k].known and history[k + 1].known:
            # (3) φ̂ₜ = φ̂ₜ₋₁ + μ_ε,t, where the mean increment is the increment of the mean
            flow += usual(history[k + 1], c.smooth) - usual(history[k], c.smooth)
        forecast[k] = flow
    return all_known(history)


MODEL = ModelDefinition(
    name="historical-increment",
    summary="The last reading plus the usual change from now to the target.",
    source=f"{OJEDA}, (3)",
    settings=HistorySettings,
    build=build,
    step=step,
)
