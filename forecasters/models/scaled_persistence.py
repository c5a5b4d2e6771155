"""Q_Pe(t + ΔT) = E(t) · E(t − 1 day + ΔT) / E(t − 1 day)."""

from msgspec import Struct

from forecasters.model import Model
from forecasters.models._sources import ABOUAISSA
from forecasters.models._trend import MEAN_MIN, Constants, MeanMin, Memory, assemble, step


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    mean_min: MeanMin = MEAN_MIN


def build(settings: Settings, interval_s: int, leads: int) -> tuple[Constants, Memory]:
    return assemble(interval_s, settings.mean_min, slope_min=None, scaled=True)


MODEL = Model(
    name="scaled-persistence",
    summary="The 100-minute mean, scaled as it changed a day ago.",
    source=f"{ABOUAISSA}, (9)",
    settings=Settings,
    build=build,
    step=step,
)
