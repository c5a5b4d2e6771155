"""The historical flow, plus a share of today's departure from it that fades with the lead."""

from forecasters.jit import Array, Floats, Record, kernel
from forecasters.model import Model
from forecasters.models._history import (
    ETA,
    FADE_MIN,
    Eta,
    FadeMin,
    Heuristic,
    HistorySettings,
    all_known,
    extrapolate,
)
from forecasters.models._sources import OJEDA
from forecasters.models.historical_increment import build
from forecasters.models.persistence import Memory


class Settings(HistorySettings, frozen=True):
    eta: Eta = ETA
    fade_min: FadeMin = FADE_MIN


@kernel
def step(c: Heuristic, memory: Memory, now: Record, history: Array, forecast: Floats) -> bool:
    extrapolate(c, now, history, forecast)
    return all_known(history)


MODEL = Model(
    name="const-heuristic",
    summary="The usual flow plus a fading share of today's departure from it.",
    source=f"{OJEDA}, (6)–(7)",
    settings=Settings,
    build=build,
    step=step,
)
