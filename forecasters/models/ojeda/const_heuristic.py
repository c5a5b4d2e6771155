"""The historical flow, plus a share of today's departure from it that fades with the lead."""

from forecasters.jit import Array, Floats, Record, kernel
from forecasters.model import ModelDefinition
from forecasters.models.baselines.persistence import NoMemory
from forecasters.models.ojeda.historical_increment import build
from forecasters.models.ojeda.history import (
    ETA,
    FADE_MIN,
    Eta,
    FadeMin,
    Heuristic,
    HistorySettings,
    all_known,
    extrapolate,
)
from forecasters.models.sources import OJEDA


class HeuristicSettings(HistorySettings, frozen=True):
    eta: Eta = ETA
    fade_min: FadeMin = FADE_MIN


@kernel
def step(c: Heuristic, memory: NoMemory, now: Record, history: Array, forecast: Floats) -> bool:
    extrapolate(c, now, history, forecast)
    return all_known(history)


MODEL = ModelDefinition(
    name="const-heuristic",
    summary="The usual flow plus a fading share of today's departure from it.",
    source=f"{OJEDA}, (6)–(7)",
    settings=HeuristicSettings,
    build=build,
    step=step,
)
