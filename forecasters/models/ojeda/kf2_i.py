"""KF2-I: the historical flow stands in for the readings to come."""

from forecasters.model import ModelDefinition
from forecasters.models.ojeda.kf2 import Kf2Settings, build, step
from forecasters.models.sources import OJEDA

MODEL = ModelDefinition(
    name="kf2-i",
    summary="A Kalman filter on four lag weights that observes the usual flow ahead.",
    source=f"{OJEDA}, §III-C",
    settings=Kf2Settings,
    build=build,
    step=step,
)
