"""A merge's capacity and critical occupancy, learnt from the minutes before it breaks down."""

from collections import deque
from statistics import fmean
from typing import NamedTuple

_BEFORE_S, _LASTING_S = 300, 300
_FREE_S = 600  # before a breakdown, so that a jam that wavers counts once
_REMEMBERED = 10
_INCIDENT = 0.75  # a breakdown under this share of the capacity has some other cause


class MergeState(NamedTuple):
    """One interval at a merge."""

    start_s: float
    end_s: float
    flow_veh_h: float  # that wanted to pass: the motorway's and the ramp's
    occupancy_pct: float | None
    congested: bool
    congested_beyond: bool  # so a jam at the merge may have come from further on


class Learnt(NamedTuple):
    breakdowns: int = 0
    capacity_veh_h: float | None = None
    occupancy_pct: float | None = None


class BreakdownLearner:
    """Owns the last quarter of an hour at a merge, and the means over its breakdowns."""

    def __init__(self) -> None:
        self.learnt = Learnt()
        self._free: deque[MergeState] = deque()
        self._end_s = 0.0

    def observe(self, state: MergeState) -> None:
        free = self._free
        if state.start_s != self._end_s:
            free.clear()
        jam_s = state.start_s - free[-1].end_s if free else 0
        self._end_s = state.end_s
        if not state.congested:
            if jam_s:  # too short for a breakdown: the road carried it
                free.append(free[-1]._replace(start_s=free[-1].end_s, end_s=state.start_s))
            free.append(state)
            while free[0].end_s <= state.end_s - _FREE_S:
                free.popleft()
        elif free and state.end_s - free[-1].end_s >= _LASTING_S:
            onset_s = free[-1].end_s
            if onset_s - free[0].start_s >= _FREE_S and not free[-1].congested_beyond:
                self._learn([s for s in free if s.end_s > onset_s - _BEFORE_S])
            free.clear()

    def _learn(self, before: list[MergeState]) -> None:
        flow_veh_h, old = fmean(state.flow_veh_h for state in before), self.learnt
        if flow_veh_h <= _INCIDENT * (old.capacity_veh_h or 0):
            return
        if (old.capacity_veh_h or 0) < _INCIDENT * flow_veh_h:  # then those were incidents
            old = Learnt()
        seen_pct = [state.occupancy_pct for state in before if state.occupancy_pct]
        share = 1 / min(old.breakdowns + 1, _REMEMBERED)

        def moved(mean: float | None, value: float) -> float:
            return round(value if mean is None else mean + share * (value - mean), 1)

        occupancy_pct = moved(old.occupancy_pct, max(seen_pct)) if seen_pct else old.occupancy_pct
        capacity_veh_h = moved(old.capacity_veh_h, flow_veh_h)
        self.learnt = Learnt(old.breakdowns + 1, capacity_veh_h, occupancy_pct)
