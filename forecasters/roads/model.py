"""One road's model: its memory, and the step from an interval's readings to its forecasts."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from forecasters.calendar import Calendar, find_day, local_time
from forecasters.jit import Array, Record, batch_kernel, plain, record
from forecasters.roads import (
    blend,
    closed,
    history,
    intake,
    memory,
    next_flow,
    replay,
    speed,
    state,
    travel,
    usual,
)
from forecasters.roads.network import BATCH, Workspace
from forecasters.roads.state import HISTORY_ROWS, KNOTS, Memory

_SPEEDLESS_S = 1800  # after so long without any speed, a road forecasts nothing
_WARM_S = 86_400
_SLOW_TRIP_KM_H, _LONGEST_TRIP_S = 40, 4 * 3600  # how far past the horizon speeds are forecast
_USUAL_SOON_S, _USUAL_DAYS = 1800, 2

SITE_STEP = record(
    km_h="f8",  # as observed or filled in
    level_km_h="f8",  # its mean over the last few minutes
    observed="?",
    working="?",
    closed="?",
    free_flow_km_h="f8",
    usual_congested="f8",  # how often it is, now or in the next half hour; NaN if not known
    next_flow_veh_h="f8",
)
ROAD_STEP = record(
    answered="?",  # else no sensor has had a speed of late, and only `free_flow_s` is set
    timed="?",  # else too few sensors work for a travel time, or the road is closed
    warming_up="?",
    free_flow_s="f8",  # not finite until every sensor's free flow is known
    instantaneous_s="f8",
)


class RoadSteps(NamedTuple):
    """Element i of each array belongs to interval i."""

    road: Array  # ROAD_STEP
    sites: Array  # SITE_STEP [interval, sensor]
    speeds: Array  # [interval, sensor, series, lead]: see `speed.SERIES`
    trips: Array  # [interval, series, departure]: see `travel.TIME`


@cache
def scratch() -> tuple[Workspace, Array]:
    """Room for a batch and for its cells, which all roads share: step one road at a time."""
    return Workspace.new(), np.zeros((BATCH, KNOTS + 1), state.CELL)


class RoadModel:
    """Owns what has been learnt about one line of sensors, in the order that traffic passes them.

    `distance_km` starts at 0, and `free_flow_km_h` is NaN where it is to be learnt.

    >>> model = RoadModel(np.array([0.0, 5.0]), np.full(2, np.nan), interval_s=300, leads=12)
    >>> seen = np.full((288, 2), np.nan, intake.OBSERVATION)
    >>> seen["veh_h"], seen["km_h"] = 1200, 100
    >>> steps = model.step(300 * np.arange(288), seen, Calendar())
    >>> round(steps.trips[-1, travel.TIME, 0] / 60)  # minutes
    3
    """

    def __init__(
        self, distance_km: Array, free_flow_km_h: Array, interval_s: int, leads: int
    ) -> None:
        self.interval_s, self.leads = interval_s, leads
        self.clock = state.clock(interval_s, leads)
        self.training = state.training()
        self.places = state.places(distance_km, free_flow_km_h)
        self.memory = memory.new(distance_km, interval_s)
        trip_s = min(distance_km[-1] / _SLOW_TRIP_KM_H * 3600, _LONGEST_TRIP_S)
        self._field_leads = leads + math.ceil(trip_s / interval_s)
        self._slots = 1 + max(self._field_leads, int(self.clock["knots"].max()))

    def step(self, start_s: Array, observations: Array, calendar: Calendar) -> RoadSteps:
        """Learn from each interval in turn, and forecast from it. A step back is like a gap."""
        start_s = plain(start_s, np.int64)
        k, n = observations.shape
        out = RoadSteps(
            np.zeros(k, ROAD_STEP),
            np.zeros((k, n), SITE_STEP),
            np.zeros((k, n, speed.SERIES, self.leads), np.float32),
            np.zeros((k, travel.SERIES, self.leads)),
        )
        field = np.empty((n, speed.SERIES, self._field_leads), np.float32)
        room = *scratch(), np.empty(self._slots, np.int64), field
        given = start_s, plain(observations, intake.OBSERVATION), calendar.days(start_s)
        constants = self.clock, self.training, self.places, memory.prior()
        _run(self.memory, *constants, *room, *given, out)
        return out

    def dump(self) -> bytes:
        return memory.dump(self.memory)

    def load(self, stored: bytes) -> None:
        """Take on the dump of a model with the same sensors and interval."""
        self.memory = memory.load(stored, self.memory)

    def inherit(self, old: "RoadModel", places: Sequence[int | None]) -> None:
        """Keep what `old` has learnt. `places` has each sensor's index in it, or None."""
        self.memory = memory.rearranged(old.memory, places, self.memory)


def compile_kernels() -> None:
    seen = np.full((1, 1), np.nan, intake.OBSERVATION)
    RoadModel(np.zeros(1), np.ones(1), 300, 1).step(np.zeros(1), seen, Calendar())


@batch_kernel
def _run(
    memory: Memory,
    clocks: Array,
    trainings: Array,
    places: Array,
    prior: Array,
    work: Workspace,
    cells: Array,
    slots: Array,
    field: Array,
    starts_s: Array,
    observations: Array,
    days: Array,
    out: RoadSteps,
) -> None:
    road, clock, sensors = memory.road[0], clocks[0], memory.sensors
    interval_s, training = clock.interval_s, trainings[0]
    for i, start_s in enumerate(starts_s):
        seen, said = observations[i], out.road[i]
        if intake.observe(sensors, places, seen, interval_s):
            road.heard_s = start_s
            road.intervals += 1
        said.answered = abs(start_s - road.heard_s) <= max(_SPEEDLESS_S, interval_s)
        said.warming_up = road.intervals * interval_s < _WARM_S
        if not said.answered:
            said.free_flow_s = travel.free_flow_s(sensors, places)
            continue
        elapsed_s = start_s - (road.last_s if start_s > road.last_s else state.NEVER_S)
        road.last_s = start_s
        intake.fill_in(sensors, places, min(elapsed_s, 4 * interval_s))

        row, newest = road.rows % HISTORY_ROWS, (road.rows - 1) % HISTORY_ROWS
        day, moment = find_day(days, start_s), memory.rows[row]
        moment.start_s = start_s
        moment.second, moment.kind = local_time(days, day, start_s)
        for lead in range(len(slots)):
            second, kind = local_time(days, day, start_s + lead * interval_s)
            slots[lead] = usual.slot_of(memory.usual, second, kind)
        history.write(memory, seen, row, slots[0], interval_s, elapsed_s)
        if memory.rows[newest].start_s == start_s - interval_s:
            history.note_next_speeds(memory, row, newest)
        speed.check_forecasts(memory, clock, row, start_s)
        shut = closed.judge(sensors, seen, memory.usual[slots[0]], interval_s)
        said.timed = not shut and travel.can_be_timed(sensors, places)
        unbroken = elapsed_s == interval_s
        travel.follow(memory, clock, places, start_s, said.timed and unbroken, work.gain)
        _describe(memory, clock, slots, out.sites[i])
        said.free_flow_s = travel.free_flow_s(sensors, places)
        said.instantaneous_s = travel.instantaneous_s(sensors, places)

        if start_s // interval_s % clock.stride == 0:
            road.rows += 1
            row_s = start_s - memory.rows[newest].start_s
            blend.forget(memory.blend.reshape(-1), row_s, road.intervals * interval_s)
            if road.rows > 1:
                history.learn_usual(memory, row, clock.stride * interval_s)
                road.replays_owed += training.replays * len(sensors) * math.sqrt(clock.stride)
        while road.replays_owed >= BATCH:
            road.replays_owed -= BATCH
            replay.learn_batch(memory, clock, training, places, prior, work, cells)

        speed.forecast(memory, clock, places, prior, work, cells, slots, row, field)
        for s in range(len(sensors)):
            for series in range(speed.SERIES):
                for lead in range(clock.leads):
                    out.speeds[i, s, series, lead] = field[s, series, lead]
        next_flow.step(sensors, seen, unbroken, work.turned, out.sites[i])
        if said.timed:
            travel.forecast(memory, clock, places, field, start_s, out.trips[i])


@batch_kernel
def _describe(memory: Memory, clock: Record, slots: Array, sites: Array) -> None:
    soon = min(_USUAL_SOON_S // clock.interval_s + 1, len(slots))
    for s in range(len(sites)):
        sensor, site = memory.sensors[s], sites[s]
        site.km_h, site.level_km_h = sensor.km_h, sensor.level_km_h
        site.free_flow_km_h = sensor.free_flow_km_h
        site.observed, site.working, site.closed = sensor.observed, sensor.working, sensor.closed
        often = 0.0
        for lead in range(0, soon, clock.stride):
            often = max(often, memory.usual[slots[lead], s].congested / usual.ALWAYS)
        known = memory.usual[slots[0], s].days >= _USUAL_DAYS * usual.DAY
        site.usual_congested = often if known else math.nan
