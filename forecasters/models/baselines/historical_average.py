"""The mean of earlier weeks at the same time on the same weekday."""

from forecasters.jit import Array, Floats, Record, kernel
from forecasters.model import ModelDefinition
from forecasters.models.baselines.persistence import NoConstants, NoMemory, NoSettings, build
from forecasters.models.ojeda.history import all_known
from forecasters.models.sources import ZHOU


@kernel
def step(c: NoConstants, memory: NoMemory, now: Record, history: Array, forecast: Floats) -> bool:
    for k in range(len(forecast)):
        if history[k + 1].known:
            forecast[k] = history[k + 1].count
    return all_known(history)


MODEL = ModelDefinition(
    name="historical-average",
    summary="The mean of earlier weeks at the same time on the same weekday.",
    source=f"{ZHOU}, §3.2",
    settings=NoSettings,
    build=build,
    step=step,
)
