"""What a model is given and what it must provide. `baselines/persistence.py` is the shortest."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from msgspec import Struct

from forecasters.jit import Array, Floats, batch_kernel, record, row_of
from forecasters.scale import to_count

# The interval just observed. Models count in vehicles per interval.
NOW = record(
    row="i8",
    tick="i8",  # intervals since 1970: index a ring by `tick % len(ring)`
    gap="i8",  # intervals missed, or faulty, since the model's last step; 0 at the first
    seen="i8",  # the sensor's good readings before this one (the model may be newer than that)
    count="f8",
    z="f8",  # √(count + 3/8)
    occupancy_pct="f8",  # NaN if absent
    speed_km_h="f8",  # NaN if absent
    ok="?",  # the detector is sound and the road open; models are stepped only where this holds
    closed_s="f8",  # how long the road has been closed, or 0
    trickle="f8",  # the count to expect while it is
)

# The sensor's profile at one time, as it was before this reading. Element 0 of `history` is for the
# interval just observed and element k for lead k.
HISTORY = record(
    count="f8",  # mean at this time on this weekday; failing that, on days of its type, or on any
    z="f8",  # the best estimate: smoothed over neighbouring times, and drawn to similar days
    spread="f8",  # the mean absolute departure from `z` at this time on days of this type
    detail="f8",  # what the smoothing removed
    broad="f8",  # what more smoothing would add
    weekday="f8",  # the part of `z` that sets this weekday apart from its type
    other="f8",  # what to add for the other type of day: a weekend day, or a workday
    days="f8",  # how many days of this type are behind these figures; older ones count for less
    general="f8",  # the z of the general shape, at this sensor's level
    second="i4",  # of the local day
    day="i1",  # Monday is 0; Sundays and holidays are 6
    known="?",  # if not, this time of day was never seen and the fields hold the latest level
    familiar="?",  # it was seen on a day like this: any workday, or this day of the weekend
)

# No count that is forecast exceeds this, so that its square stays finite in single precision.
MAX_COUNT = 1e9


@dataclass(frozen=True)
class ModelDefinition:
    """A way to forecast. The bands, the profile, faults and storage are provided for it.

    `build(settings, interval_s, leads)` returns two named tuples: the constants that `step` needs,
    and the memory of a new sensor, as arrays (shape `()` for a single record). The memory may
    hold another model's. Both classes need names of their own: numba tells them apart by name.

    `step(constants, memory, now, history, forecast)` is a kernel. It learns the reading `now`,
    writes the count for lead k to `forecast[k - 1]`, and returns whether it had the history that
    it needs. `forecast` starts as persistence, so a model that is not ready may leave it alone.
    """

    name: str
    summary: str
    source: str
    settings: type[Struct]
    build: Callable[[Any, int, int], tuple[Any, Any]]
    step: Callable[..., bool]
    revision: int = 1  # raise it when stored memory would mean something else: it is then relearnt
    # Defaults that an earlier release had, so that the memory it stored is still recognised.
    former_defaults: Mapping[str, Any] = field(default_factory=dict)


def parts_of(memory: Any) -> dict[str, Array]:
    """A memory's arrays, by the names under which they are stored."""
    parts: dict[str, Array] = {}
    for name, part in memory._asdict().items():
        inner = parts_of(part) if isinstance(part, tuple) else {name: part}
        assert not parts.keys() & inner.keys(), "each part of a memory needs a name of its own"
        parts |= inner
    return parts


def with_parts(memory: Any, part_named: Callable[[str], Array]) -> Any:
    """A memory of the same form, with other arrays in it."""
    return memory._make(
        with_parts(part, part_named) if isinstance(part, tuple) else part_named(name)
        for name, part in memory._asdict().items()
    )


@cache
def loop_of(step: Callable[..., bool]) -> Callable[..., int]:
    """Compile the loop that takes one model through a batch."""

    def loop(
        constants: Any,
        memories: Any,
        readings: Array,
        history: Array,
        forecasts: Floats,
        ready: Array,
        first: int,
    ) -> int:
        """Returns where it stopped: at the end, or at a reading on which the model failed."""
        for i in range(first, len(readings)):
            now, forecast = readings[i], forecasts[i]
            if not now.ok:
                for k in range(len(forecast)):
                    forecast[k] = now.trickle if now.closed_s else to_count(history[i, k + 1].z)
                ready[i] = now.closed_s > 0 or history[i, len(forecast)].known
                continue
            for k in range(len(forecast)):
                forecast[k] = now.count
            ready[i] = step(constants, row_of(memories, now.row), now, history[i], forecast)
            for k in range(len(forecast)):
                if not np.isfinite(forecast[k]):
                    return i
                forecast[k] = min(max(forecast[k], 0.0), MAX_COUNT)
        return len(readings)

    return batch_kernel(loop, made_for=step)
