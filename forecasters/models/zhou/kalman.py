"""Zhou's low-level filter on the readings as they are."""

import numpy as np

from forecasters.model import ModelDefinition
from forecasters.models.sources import ZHOU
from forecasters.models.zhou.weights import (
    FilterSettings,
    WeightsConstants,
    WeightsMemory,
    assemble,
    step,
)


def build(
    settings: FilterSettings, interval_s: int, leads: int
) -> tuple[WeightsConstants, WeightsMemory]:
    return assemble(settings, interval_s, np.eye(settings.lags))


MODEL = ModelDefinition(
    name="kalman",
    summary="A Kalman filter on the weights of the last eight readings.",
    source=f"{ZHOU}, §2.1",
    settings=FilterSettings,
    build=build,
    step=step,
)
