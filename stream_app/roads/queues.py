"""Find a road's queues, and follow each from its opening to its end."""

import math
from hashlib import blake2b
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec import Struct

from forecasters.jit import Array
from forecasters.roads.model import RoadSteps
from forecasters.roads.state import CONGESTED_BELOW, SLOWEST_KM_H
from stream_app.events import Queue, QueueState
from stream_app.pipeline.encode import utc
from stream_app.roads.plan import RoadPlan

# A sensor joins a queue when it is congested, and leaves only well above that.
_LEAVES_ABOVE = 0.7  # of free flow
_JOINED_KM = 1.5  # slow stretches that lie closer than this are one queue
_OPENS_AFTER_S, _OPENS_WITH_DELAY_S = 600, 30
_OPENS_AT_ONCE_WITH_DELAY_S, _AT_ONCE_SENSORS = 120, 2
_BESIDE_KM, _OPENS_BESIDE_AFTER_S = 4.0, 1200  # near an open queue, which it may soon join
_RESOLVES_AFTER_S = 900
_MOVES_EVERY_S, _DELAY_MOVES_S, _DELAY_MOVES_SHARE = 300, 60, 0.25
_SELDOM, _NOT_SELDOM = 0.15, 0.25  # of the days: a queue becomes unusual, and ceases to be
_BLIND_S = 1800  # after so long without readings, a queue is no longer vouched for
_UNSEEN = "can no longer be seen: its sensors give no speeds"


class _Extent(Struct, array_like=True):
    """A queue at one moment. It names its sensors, so that it outlives a change of the layout."""

    sensor_ids: list[str]
    tail_km: float
    head_km: float
    delay_s: float
    unusual: bool = False


class _Tracked(Struct, array_like=True):
    first_seen_s: int  # these times end their interval
    last_seen_s: int
    extent: _Extent
    opened_s: int | None = None
    told_s: int = 0
    told: _Extent | None = None  # as in its last event
    id: str = ""
    # Over its slow sensors in all its intervals: how many had a usual, and its sum.
    known: int = 0
    usually_congested: float = 0.0

    def move(self, end_s: int, extent: _Extent, usually_congested: list[float]) -> None:
        self.known += len(usually_congested)
        self.usually_congested += sum(usually_congested)
        limit = _NOT_SELDOM if self.extent.unusual else _SELDOM
        extent.unusual = self.usually_congested < limit * self.known
        self.last_seen_s, self.extent = end_s, extent


class _Moment(NamedTuple):
    plan: RoadPlan
    start_s: int
    interval_s: int
    learn_only: bool

    @property
    def end_s(self) -> int:
        return self.start_s + self.interval_s


class QueueTracker(Struct, array_like=True):
    """Owns one road's queues, open or not yet. Snapshots store it: add fields at the end only."""

    tracked: list[_Tracked] = []
    last_start_s: int = 0
    interval_s: int = 0

    def step(
        self, plan: RoadPlan, interval_s: int, start_s: Array, learn_only: Array, steps: RoadSteps
    ) -> list[Queue]:
        events, sites = [], steps.sites
        congested = sites["level_km_h"] < CONGESTED_BELOW * sites["free_flow_km_h"]
        any_congested = (congested & sites["observed"]).any(axis=1).tolist()
        for i, answered in enumerate(steps.road["answered"].tolist()):
            moment = _Moment(plan, int(start_s[i]), interval_s, bool(learn_only[i]))
            if not answered or not 0 <= moment.start_s - self.last_start_s <= interval_s + _BLIND_S:
                events += self.close(plan, _UNSEEN)
            self.last_start_s, self.interval_s = moment.start_s, interval_s
            if self.tracked or any_congested[i]:
                events += self._follow(moment, sites[i])
        return events

    def open_ids(self) -> dict[str, str]:
        """The queue that each sensor was last said to be in."""
        return {s: queue.id for queue in self.tracked if queue.told for s in queue.told.sensor_ids}

    def close(self, plan: RoadPlan, ending: str) -> list[Queue]:
        """Resolve every queue, as of the last interval. `ending` ends the events' message."""
        moment = _Moment(plan, self.last_start_s, self.interval_s, False)
        queues, self.tracked = self.tracked, []
        return [event for queue in queues for event in _resolved(queue, moment, ending)]

    def _follow(self, moment: _Moment, sites: Array) -> list[Queue]:
        line, events = _Line(moment.plan, sites), []
        queued = {sensor_id for queue in self.tracked for sensor_id in queue.extent.sensor_ids}
        # The eldest first, so that it is the one that goes on when two queues meet.
        self.tracked.sort(key=lambda queue: queue.opened_s or math.inf)
        runs = line.slow_runs(queued)
        owned: list[tuple[_Tracked, list[int]]] = []  # with its slow sensors
        for queue in list(self.tracked):
            was = line.indexes(queue.extent.sensor_ids)
            mine = [s for run in runs if line.near(run, was) for s in run]
            runs = [run for run in runs if run[0] not in mine]
            elder = next((slow for _, slow in owned if line.near(slow, was + mine)), None)
            if elder is not None:
                elder[:] = sorted(elder + mine)
                self.tracked.remove(queue)
                events += _resolved(queue, moment, "has joined another")
            elif mine:
                owned.append((queue, mine))
            elif queue.opened_s is None or moment.end_s - queue.last_seen_s >= _RESOLVES_AFTER_S:
                self.tracked.remove(queue)
                events += _resolved(queue, moment, "has cleared" if line.observed(was) else _UNSEEN)
        for run in runs:
            self.tracked.append(_Tracked(moment.end_s, moment.end_s, line.extent(run)))
            owned.append((self.tracked[-1], run))
        for queue, slow in owned:
            queue.move(moment.end_s, line.extent(slow), line.usually_congested(slow))
            beside = (q.opened_s and line.near(slow, theirs, _BESIDE_KM) for q, theirs in owned)
            if not queue.opened_s and _confirmed(queue, moment, line.observed(slow), any(beside)):
                queue.opened_s = moment.end_s
                cause = f"{moment.end_s} {queue.extent.sensor_ids[-1]}"
                queue.id = blake2b(cause.encode(), digest_size=12).hexdigest()
            if queue.opened_s is not None and not moment.learn_only:
                events += _news(queue, moment)
        return events


class _Line:
    """The road in one interval. Each sensor stands for the road halfway to its neighbours."""

    def __init__(self, plan: RoadPlan, sites: Array) -> None:
        self._ids = [place.sensor_id for place in plan.places]
        posts_km = [place.position_km or 0.0 for place in plan.places]
        self._edges_km = [posts_km[0], *((a + b) / 2 for a, b in pairwise(posts_km)), posts_km[-1]]
        self._km_h: list[float] = np.maximum(sites["level_km_h"], SLOWEST_KM_H).tolist()
        self._free_km_h: list[float] = sites["free_flow_km_h"].tolist()
        self._observed: list[bool] = sites["observed"].tolist()
        self._usual: list[float] = sites["usual_congested"].tolist()
        self._index = {sensor_id: s for s, sensor_id in enumerate(self._ids)}

    def indexes(self, sensor_ids: list[str]) -> list[int]:
        return [self._index[sensor_id] for sensor_id in sensor_ids if sensor_id in self._index]

    def observed(self, slow: list[int]) -> int:
        return sum(self._observed[s] for s in slow)

    def usually_congested(self, slow: list[int]) -> list[float]:
        return [self._usual[s] for s in slow if not math.isnan(self._usual[s])]

    def near(self, one: list[int], other: list[int], within_km: float = _JOINED_KM) -> bool:
        if not one or not other:
            return False
        before, after = min(max(one), max(other)), max(min(one), min(other))
        if after - before <= 1:
            return True
        return abs(self._edges_km[after] - self._edges_km[before + 1]) < within_km

    def slow_runs(self, queued: set[str]) -> list[list[int]]:
        """The slow sensors, in groups. A group that is all filled in is no evidence."""
        runs: list[list[int]] = []
        for s, sensor_id in enumerate(self._ids):
            limit = _LEAVES_ABOVE if sensor_id in queued else CONGESTED_BELOW
            if self._km_h[s] < limit * self._free_km_h[s]:
                if runs and self.near(runs[-1][-1:], [s]):
                    runs[-1].append(s)
                else:
                    runs.append([s])
        return [run for run in runs if self.observed(run)]

    def extent(self, slow: list[int]) -> _Extent:
        edges_km, inside = self._edges_km, range(slow[0], slow[-1] + 1)
        lost_h = sum(
            abs(edges_km[s + 1] - edges_km[s]) * max(1 / self._km_h[s] - 1 / self._free_km_h[s], 0)
            for s in inside
        )
        return _Extent(
            [self._ids[s] for s in inside],
            round(edges_km[inside.start], 3),
            round(edges_km[inside.stop], 3),
            round(3600 * lost_h, 1),
        )


def _confirmed(queue: _Tracked, moment: _Moment, observed: int, beside_another: bool) -> bool:
    delay_s, stood_s = queue.extent.delay_s, moment.end_s - queue.first_seen_s + moment.interval_s
    if delay_s >= _OPENS_AT_ONCE_WITH_DELAY_S and observed >= _AT_ONCE_SENSORS:
        return True
    needed_s = _OPENS_BESIDE_AFTER_S if beside_another else _OPENS_AFTER_S
    return delay_s >= _OPENS_WITH_DELAY_S and stood_s >= needed_s


def _news(queue: _Tracked, moment: _Moment) -> list[Queue]:
    now, told = queue.extent, queue.told
    if told is not None:
        change_s = max(_DELAY_MOVES_S, _DELAY_MOVES_SHARE * told.delay_s)
        same = msgspec.structs.replace(now, delay_s=told.delay_s) == told
        if same and abs(now.delay_s - told.delay_s) < change_s:
            return []
        if moment.end_s - queue.told_s < _MOVES_EVERY_S:
            return []
    queue.told, queue.told_s = now, moment.end_s
    delay = f"{now.delay_s / 60:.0f} min" if now.delay_s >= 90 else f"{now.delay_s:.0f} s"
    message = (
        f"{'An unusual' if now.unusual else 'A'} queue of {abs(now.head_km - now.tail_km):.1f} km, "
        f"from km {now.tail_km:.1f} to km {now.head_km:.1f}, adds {delay}."
    )
    return [_event(queue, now, moment, "moved" if told else "open", message)]


def _resolved(queue: _Tracked, moment: _Moment, ending: str) -> list[Queue]:
    if (told := queue.told) is None:
        return []
    message = f"The queue from km {told.tail_km:.1f} to km {told.head_km:.1f} {ending}."
    return [_event(queue, told, moment, "resolved", message)]


def _event(
    queue: _Tracked, extent: _Extent, moment: _Moment, state: QueueState, message: str
) -> Queue:
    return Queue(
        id=queue.id,
        road=moment.plan.road or "",
        origin=utc(moment.start_s),
        interval_s=moment.interval_s,
        state=state,
        opened_at=utc(queue.opened_s or 0),
        resolved_at=utc(moment.end_s) if state == "resolved" else None,
        tail_km=extent.tail_km,
        head_km=extent.head_km,
        delay_s=extent.delay_s,
        unusual=extent.unusual,
        sensor_ids=extent.sensor_ids,
        message=message,
    )
