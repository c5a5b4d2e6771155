"""KF1-II: the forecasts of `const-heuristic` stand in for the readings to come."""

from forecasters.model import Model
from forecasters.models._history import ETA, FADE_MIN, Eta, FadeMin
from forecasters.models._kf1 import Settings as FilterSettings
from forecasters.models._kf1 import build, step
from forecasters.models._sources import OJEDA


class Settings(FilterSettings, frozen=True):
    eta: Eta = ETA
    fade_min: FadeMin = FADE_MIN


MODEL = Model(
    name="kf1-ii",
    summary="A Kalman filter on the flow that observes const-heuristic's forecasts.",
    source=f"{OJEDA}, §III-B",
    settings=Settings,
    build=build,
    step=step,
)
