"""The random walk: every lead is forecast as the last reading."""

from typing import NamedTuple

from msgspec import Struct

from forecasters.jit import Array, Floats, Record, kernel
from forecasters.model import Model


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Constants(NamedTuple):
    pass


class Memory(NamedTuple):
    pass


def build(settings: Settings, interval_s: int, leads: int) -> tuple[Constants, Memory]:
    return Constants(), Memory()


@kernel
def step(c: Constants, memory: Memory, now: Record, history: Array, forecast: Floats) -> bool:
    for k in range(len(forecast)):
        forecast[k] = now.count
    return True


MODEL = Model(
    name="persistence",
    summary="The last reading, held: the random walk.",
    source="The baseline of all four papers",
    settings=Settings,
    build=build,
    step=step,
)
