"""Q_A(t + ΔT) = E(t) + [dE/dt]ₑ ΔT."""

from msgspec import Struct

from forecasters.model import ModelDefinition
from forecasters.models.abouaissa.trend import (
    MEAN_MIN,
    SLOPE_MIN,
    MakeUpLag,
    MeanMin,
    SlopeMin,
    TrendConstants,
    TrendMemory,
    assemble,
    step,
)
from forecasters.models.sources import ABOUAISSA


class AlgebraicSettings(Struct, frozen=True, forbid_unknown_fields=True):
    mean_min: MeanMin = MEAN_MIN
    slope_min: SlopeMin = SLOPE_MIN
    make_up_lag: MakeUpLag = False


def build(
    settings: AlgebraicSettings, interval_s: int, leads: int
) -> tuple[TrendConstants, TrendMemory]:
    return assemble(
        interval_s,
        settings.mean_min,
        slope_min=settings.slope_min,
        scaled=False,
        make_up_lag=settings.make_up_lag,
    )


MODEL = ModelDefinition(
    name="algebraic",
    summary="The 100-minute mean, carried on along its slope.",
    source=f"{ABOUAISSA}, (8)",
    settings=AlgebraicSettings,
    build=build,
    step=step,
)
