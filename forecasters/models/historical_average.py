"""The mean of earlier weeks at the same time on the same weekday."""

from forecasters.jit import Array, Floats, Record, kernel
from forecasters.model import Model
from forecasters.models._history import all_known
from forecasters.models._sources import ZHOU
from forecasters.models.persistence import Constants, Memory, Settings, build


@kernel
def step(c: Constants, memory: Memory, now: Record, history: Array, forecast: Floats) -> bool:
    for k in range(len(forecast)):
        if history[k + 1].known:
            forecast[k] = history[k + 1].count
    return all_known(history)


MODEL = Model(
    name="historical-average",
    summary="The mean of earlier weeks at the same time on the same weekday.",
    source=f"{ZHOU}, §3.2",
    settings=Settings,
    build=build,
    step=step,
)
