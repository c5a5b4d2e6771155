"""KF1-I: the historical flow stands in for the readings to come."""

from forecasters.model import ModelDefinition
from forecasters.models.ojeda.kf1 import Kf1Settings, build, step
from forecasters.models.sources import OJEDA

MODEL = ModelDefinition(
    name="kf1-i",
    summary="A Kalman filter on the flow that observes the usual flow ahead.",
    source=f"{OJEDA}, §III-B",
    settings=Kf1Settings,
    build=build,
    step=step,
)
