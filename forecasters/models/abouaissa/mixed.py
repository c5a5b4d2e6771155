"""Q(t + Δt) = E(t) + ã₁ Δt, with ã₁ the lesser of the algebraic and the scaled slope."""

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


class MixedSettings(Struct, frozen=True, forbid_unknown_fields=True):
    mean_min: MeanMin = MEAN_MIN
    slope_min: SlopeMin = SLOPE_MIN
    make_up_lag: MakeUpLag = False


def build(
    settings: MixedSettings, interval_s: int, leads: int
) -> tuple[TrendConstants, TrendMemory]:
    return assemble(
        interval_s,
        settings.mean_min,
        slope_min=settings.slope_min,
        scaled=True,
        make_up_lag=settings.make_up_lag,
    )


MODEL = ModelDefinition(
    name="mixed",
    summary="Whichever of algebraic and scaled-persistence changes less.",
    source=f"{ABOUAISSA}, (10)",
    settings=MixedSettings,
    build=build,
    step=step,
)
