"""Make, store and rearrange what a road has learnt."""

import io
import math
import zlib
from collections.abc import Sequence
from functools import cache
from importlib.resources import files

import numpy as np

from forecasters.jit import Array
from forecasters.roads import history, intake, network, next_flow, state, travel, usual
from forecasters.roads.state import HISTORY_ROWS, PENDING_ROWS, Memory

_FEWEST_TO_LEARN_ALL = 4  # sensors; a shorter road learns only the network's last layer
_CRAWL_KM_H = 20  # a trip that is slower than this may not be followed to its end


@cache
def prior() -> Array:
    """The weights that every road starts from. `benchmarks.roads.fit` makes them."""
    with (files("forecasters.roads") / "prior.npy").open("rb") as file:
        return np.array(np.load(file), np.float32)


def new(distance_km: Array, interval_s: int) -> Memory:
    sensors, length_km = len(distance_km), distance_km[-1]
    learnt = prior() if sensors >= _FEWEST_TO_LEARN_ALL else prior()[network.LAST_AT :]
    cars = PENDING_ROWS + math.ceil(length_km / _CRAWL_KM_H * 3600 / state.ROW_S)
    memory = Memory(
        road=np.zeros(1, state.ROAD),
        rows=np.zeros(HISTORY_ROWS, state.ROW),
        trips=np.zeros(cars if length_km else 0, state.TRIP),
        weights=np.stack([learnt, learnt, np.zeros_like(learnt)]),
        blend=np.zeros((state.REGIMES, 2, 2, 2)),
        sensors=np.zeros(sensors, state.SENSOR),
        usual=np.zeros((usual.KINDS * usual.slots(interval_s), sensors), state.USUAL),
        cells=np.zeros((HISTORY_ROWS, sensors), state.CELL),
        biases=np.zeros((2, sensors, network.FIRST), np.float32),
    )
    memory.road["last_s"] = memory.road["heard_s"] = memory.rows["start_s"] = state.NEVER_S
    memory.road["widening"] = memory.road["trip_widening"] = 1.0
    memory.road["trip_widening"][:, 0] = 0.7  # on a usual day, the sensors' errors partly cancel
    memory.road["trip_covariance"] = travel.START_VARIANCE * np.eye(state.TRIP_INPUTS)
    memory.road["prior_crc"] = zlib.crc32(prior().data)
    memory.sensors["fill_error"] = intake.UNKNOWN_FILL_ERROR
    memory.sensors["flow_forecast_veh_h"] = np.nan
    memory.sensors["flow_covariance"] = next_flow.START_VARIANCE * np.eye(state.FLOW_INPUTS)
    return memory


def dump(memory: Memory) -> bytes:
    """A NumPy archive, which names each array and field."""
    file = io.BytesIO()
    np.savez(file, **memory._asdict())
    return file.getvalue()


def load(stored: bytes, into: Memory) -> Memory:
    """Fill a `new` memory by name, so that fields may come and go between releases."""
    with np.load(io.BytesIO(stored)) as archive:
        parts = {name: archive[name] for name in Memory._fields if name in archive}
    if parts["road"]["prior_crc"] != into.road["prior_crc"]:
        # Another release's network: this one relearns from the history.
        parts["road"]["prior_crc"], parts["road"]["updates"] = into.road["prior_crc"], 0
        del parts["weights"], parts["biases"], parts["blend"]
    into = into._replace(weights=parts.pop("weights", into.weights))
    for name, part in parts.items():
        array = getattr(into, name)
        if array.dtype == part.dtype:
            array[...] = part
        else:
            for field in set(array.dtype.names) & set(part.dtype.names):
                array[field] = part[field]
    return into


def rearranged(old: Memory, places: Sequence[int | None], into: Memory) -> Memory:
    """Fill a `new` memory. `places` has each sensor's index in the old one, or else None."""
    kept = [(s, was) for s, was in enumerate(places) if was is not None]
    if not kept:
        return into
    into.road[:], into.rows[:], into.blend[:] = old.road, old.rows, old.blend
    if old.weights.shape[1] > into.weights.shape[1]:
        into = into._replace(weights=old.weights)
    into.weights[:, -old.weights.shape[1] :] = old.weights
    for s, was in enumerate(places):
        if was is not None:
            into.sensors[s], into.usual[:, s] = old.sensors[was], old.usual[:, was]
            into.cells[:, s], into.biases[:, s] = old.cells[:, was], old.biases[:, was]
            continue
        # Its neighbours' inputs need a past for it: the nearest sensor's, marked as filled in.
        _, nearest = min(kept, key=lambda pair: abs(pair[0] - s))
        into.cells[:, s] = old.cells[:, nearest]
        into.cells["filled"][:, s], into.cells["next_speed"][:, s] = True, history.UNSEEN
        into.sensors["free_flow_km_h"][s] = old.sensors["free_flow_km_h"][nearest]
    return into
