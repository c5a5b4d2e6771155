"""KF1-II: the forecasts of `const-heuristic` stand in for the readings to come."""

from forecasters.model import ModelDefinition
from forecasters.models.ojeda.history import ETA, FADE_MIN, Eta, FadeMin
from forecasters.models.ojeda.kf1 import Kf1Settings, build, step
from forecasters.models.sources import OJEDA


class Kf1HeuristicSettings(Kf1Settings, frozen=True):
    eta: Eta = ETA
    fade_min: FadeMin = FADE_MIN


MODEL = ModelDefinition(
    name="kf1-ii",
    summary="A Kalman filter on the flow that observes const-heuristic's forecasts.",
    source=f"{OJEDA}, §III-B",
    settings=Kf1HeuristicSettings,
    build=build,
    step=step,
)
