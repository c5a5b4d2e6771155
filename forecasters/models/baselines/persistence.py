"""The random walk: every lead is forecast as the last reading."""

from typing import NamedTuple

from msgspec import Struct

from forecasters.jit import Array, Floats, Record, kernel
from forecasters.model import ModelDefinition


class NoSettings(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class NoConstants(NamedTuple):
    pass


class NoMemory(NamedTuple):
    pass


def build(settings: NoSettings, interval_s: int, leads: int) -> tuple[NoConstants, NoMemory]:
    return NoConstants(), NoMemory()


@kernel
def step(c: NoConstants, memory: NoMemory, now: Record, history: Array, forecast: Floats) -> bool:
    for k in range(len(forecast)):
        forecast[k] = now.count
    return True


MODEL = ModelDefinition(
    name="persistence",
    summary="The last reading, held: the random walk.",
    source="The baseline of all four papers",
    settings=NoSettings,
    build=build,
    step=step,
)
