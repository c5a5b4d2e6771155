"""KF2-II: the forecasts of `const-heuristic` stand in for the readings to come."""

from forecasters.model import Model
from forecasters.models._history import ETA, FADE_MIN, Eta, FadeMin
from forecasters.models._kf2 import Settings as FilterSettings
from forecasters.models._kf2 import build, step
from forecasters.models._sources import OJEDA


class Settings(FilterSettings, frozen=True):
    eta: Eta = ETA
    fade_min: FadeMin = FADE_MIN


MODEL = Model(
    name="kf2-ii",
    summary="A Kalman filter on four lag weights that observes const-heuristic's forecasts.",
    source=f"{OJEDA}, §III-C",
    settings=Settings,
    build=build,
    step=step,
)
