"""The road stage: from sensors' observations to speeds, travel times and queues.

`Roads.apply` reads nothing but its argument, so a journal of `RoadInput`s redoes it exactly.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import nan
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from forecasters.jit import Array
from forecasters.roads.intake import OBSERVATION
from forecasters.roads.model import RoadModel, RoadSteps
from forecasters.roads.state import NEVER_S, SENSOR
from stream_app.events import Queue
from stream_app.pipeline.model_config import calendar_for
from stream_app.roads.align import Aligner, Interval
from stream_app.roads.observation import Observation
from stream_app.roads.plan import SENSOR_KEY, RoadPlan, RoadPlans
from stream_app.roads.queues import QueueTracker
from stream_app.settings.schema import MAX_LEADS

_UNHEARD = nan, nan, nan, nan, nan
_DROPPED = "is no longer followed: its road has been dropped"


class RoadInput(Struct, array_like=True):
    """What happens to one model, in this order. Journals store these: add fields at the end."""

    key: str
    plan: RoadPlan | None = None  # where it is new or has changed
    forgotten: list[str] = []  # sensors that start afresh
    observations: list[Observation] = []
    until_s: int = NEVER_S  # stop waiting for the intervals that start by then
    unlisted: bool = False  # the settings no longer ask for it: end its queues
    removed: bool = False  # drop it, and do nothing else


class RoadBlock(NamedTuple):
    """One model's intervals; element i of each array is one interval."""

    plan: RoadPlan
    interval_s: int
    origin_s: Array
    learn_only: Array
    observations: Array  # OBSERVATION [interval, sensor]
    steps: RoadSteps

    def only(self, chosen: Array) -> "RoadBlock":
        """The intervals for which `chosen` is true."""
        if chosen.all():
            return self
        arrays = (part[chosen] for part in (self.origin_s, self.learn_only, self.observations))
        origin_s, learn_only, observations = arrays
        steps = RoadSteps(*(part[chosen] for part in self.steps))
        return RoadBlock(self.plan, self.interval_s, origin_s, learn_only, observations, steps)


@dataclass
class RoadOutcome:
    blocks: list[RoadBlock] = field(default_factory=list)
    queues: list[Queue] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)  # observations, by reason


class SavedRoad(Struct, array_like=True):
    """A model's whole state. Snapshots store these: add fields at the end only."""

    plan: RoadPlan
    aligner: Aligner
    queues: QueueTracker
    interval_s: int  # of `memory`; 0 if there is none yet
    memory: bytes


class RoadState:
    """Owns one plan's waiting intervals, model and queues."""

    def __init__(self, plan: RoadPlan, aligner: Aligner, queues: QueueTracker) -> None:
        self.plan, self.aligner, self.queues = plan, aligner, queues
        self.index = _index(plan)
        self.model: RoadModel | None = None
        self._last_trips_s: Array | None = None  # not stored: it is only for the metrics

    def rearrange(self, plan: RoadPlan, forgotten: list[str]) -> None:
        kept = {name: s for name, s in self.index.items() if name not in forgotten}
        self.index = _index(plan)
        self.aligner.keep_only(kept.keys() & self.index.keys())
        # A daily pattern would be wrong in another zone.
        old, self.model = self.model if plan.timezone == self.plan.timezone else None, None
        self.plan = plan
        if old:
            self.model = _new_model(plan, old.interval_s)
            self.model.inherit(old, [kept.get(sensor_id) for sensor_id in self.index])

    def step(self, intervals: list[Interval], outcome: RoadOutcome) -> None:
        plan, interval_s = self.plan, self.aligner.interval_s
        if self.model is None or self.model.interval_s != interval_s:
            self.model = _new_model(plan, interval_s)
        figures = [
            (o.veh_h, o.km_h, o.occupancy_pct, o.forecast_veh_h, o.doubted_veh_h) if o else _UNHEARD
            for _, seen in intervals
            for o in map(seen.get, self.index)
        ]
        observations = np.array(figures, OBSERVATION).reshape(len(intervals), -1)
        origin_s = np.array([start_s for start_s, _ in intervals])
        learn_only = np.array([all(o.learn_only for o in seen.values()) for _, seen in intervals])
        calendar = calendar_for(plan.timezone, plan.holidays, plan.extra_holidays)
        steps = self.model.step(origin_s, observations, calendar)
        outcome.blocks.append(
            RoadBlock(plan, interval_s, origin_s, learn_only, observations, steps)
        )
        self._last_trips_s = steps.trips[-1, :, 0].copy() if steps.road["timed"][-1] else None
        if plan.length_km or self.queues.tracked:
            outcome.queues += self.queues.step(plan, interval_s, origin_s, learn_only, steps)

    def last_trip_s(self) -> dict[str, float]:
        """The travel time for leaving now, and its band, if there is one."""
        trips_s = [] if self._last_trips_s is None else self._last_trips_s.round(1).tolist()
        return dict(zip(("forecast", "lower_80", "upper_80"), trips_s, strict=False))

    def describe(self) -> dict[str, dict[str, Any]]:
        """By sensor, for people."""
        sensors = self.model.memory.sensors if self.model else np.zeros(len(self.index), SENSOR)
        queued = self.queues.open_ids()
        return {
            sensor_id: {
                "road": self.plan.road,
                "speed_readings": int(sensor["readings"]),
                "free_flow_km_h": round(float(sensor["free_flow_km_h"]), 1) or None,
                "queue": queued.get(sensor_id),
            }
            for sensor_id, sensor in zip(self.index, sensors, strict=True)
        }


class Roads:
    """Owns the state of some roads, and of sensors whose speed is forecast alone, by key."""

    def __init__(self) -> None:
        self.states: dict[str, RoadState] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self.states)

    def input_for(
        self, plans: RoadPlans, key: str, observations: list[Observation]
    ) -> RoadInput | None:
        """What to `apply` for these observations under today's plans, if anything."""
        plan, state = plans.get(key), self.states.get(key)
        if plan is None:
            return None
        # A model takes room, so a lone sensor gets none until it gives a speed.
        if not state and key.startswith(SENSOR_KEY) and not any(o.km_h > 0 for o in observations):
            return None
        if state and (state.plan is plan or state.plan == plan):
            state.plan = plan  # so that the next comparison is quick
            return RoadInput(key, observations=observations)
        return RoadInput(key, plan, observations=observations)

    def apply(self, given: RoadInput, outcome: RoadOutcome) -> None:
        state = self.states.get(given.key)
        if state is None:
            if given.plan is None:
                return
            state = self.states[given.key] = RoadState(given.plan, Aligner(), QueueTracker())
        if given.removed:
            outcome.queues += self.states.pop(given.key).queues.close(state.plan, _DROPPED)
            return
        if (given.plan and given.plan is not state.plan) or given.forgotten:
            state.rearrange(given.plan or state.plan, given.forgotten)
        placed = [seen for seen in given.observations if seen.sensor_id in state.index]
        if left_out := state.aligner.add(placed):
            outcome.left_out += left_out
        if intervals := state.aligner.release(state.index, given.until_s):
            state.step(intervals, outcome)
        if given.unlisted:
            outcome.queues += state.queues.close(state.plan, _DROPPED)

    def save(self, key: str) -> SavedRoad:
        state = self.states[key]
        interval_s, memory = (m.interval_s, m.dump()) if (m := state.model) else (0, b"")
        return SavedRoad(state.plan, state.aligner, state.queues, interval_s, memory)

    def load(self, key: str, saved: SavedRoad) -> None:
        state = RoadState(saved.plan, saved.aligner, saved.queues)
        if saved.interval_s:
            state.model = _new_model(saved.plan, saved.interval_s)
            state.model.load(saved.memory)
        self.states[key] = state


def _index(plan: RoadPlan) -> dict[str, int]:
    return {place.sensor_id: s for s, place in enumerate(plan.places)}


def _new_model(plan: RoadPlan, interval_s: int) -> RoadModel:
    return RoadModel(
        np.array([place.distance_km or 0.0 for place in plan.places]),
        np.array([place.free_flow_km_h or nan for place in plan.places]),
        interval_s,
        leads=min(-(-plan.horizon_s // interval_s), MAX_LEADS),
    )
