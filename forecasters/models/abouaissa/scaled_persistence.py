"""Q_Pe(t + ΔT) = E(t) · E(t − 1 day + ΔT) / E(t − 1 day)."""

from msgspec import Struct

from forecasters.model import ModelDefinition
from forecasters.models.abouaissa.trend import (
    MEAN_MIN,
    MakeUpLag,
    MeanMin,
    TrendConstants,
    TrendMemory,
    assemble,
    step,
)
from forecasters.models.sources import ABOUAISSA


class ScaledSettings(Struct, frozen=True, forbid_unknown_fields=True):
    mean_min: MeanMin = MEAN_MIN
    make_up_lag: MakeUpLag = False


def build(
    settings: ScaledSettings, interval_s: int, leads: int
) -> tuple[TrendConstants, TrendMemory]:
    return assemble(
        interval_s, settings.mean_min, slope_min=None, scaled=True, make_up_lag=settings.make_up_lag
    )


MODEL = ModelDefinition(
    name="scaled-persistence",
    summary="The 100-minute mean, scaled as it changed a day ago.",
    source=f"{ABOUAISSA}, (9)",
    settings=ScaledSettings,
    build=build,
    step=step,
)
