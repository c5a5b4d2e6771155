"""KF2-II: the forecasts of `const-heuristic` stand in for the readings to come."""

from forecasters.model import ModelDefinition
from forecasters.models.ojeda.history import ETA, FADE_MIN, Eta, FadeMin
from forecasters.models.ojeda.kf2 import Kf2Settings, build, step
from forecasters.models.sources import OJEDA


class Kf2HeuristicSettings(Kf2Settings, frozen=True):
    eta: Eta = ETA
    fade_min: FadeMin = FADE_MIN


MODEL = ModelDefinition(
    name="kf2-ii",
    summary="A Kalman filter on four lag weights that observes const-heuristic's forecasts.",
    source=f"{OJEDA}, §III-C",
    settings=Kf2HeuristicSettings,
    build=build,
    step=step,
)
