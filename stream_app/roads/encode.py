"""From a road's numbers to its events. The backtest's files are rounded here too."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import compress, groupby
from operator import add
from typing import Any

import msgspec
import numpy as np

from forecasters.jit import Array
from forecasters.roads import speed, travel
from forecasters.roads.model import SITE_STEP, RoadSteps
from stream_app.events import Speed, TravelTime
from stream_app.pipeline import numerals
from stream_app.pipeline.encode import VALID_INTERVALS, utc
from stream_app.roads.plan import RoadPlan
from stream_app.roads.stage import RoadBlock

_STEPS = np.array([1000.0 if s == speed.CONGESTION else 10.0 for s in range(speed.SERIES)])[:, None]


def rounded_speeds(speeds: Array) -> Array:
    """To 0.1, and probabilities to 0.001. The last two axes are the series and the lead."""
    rounded: Array = np.rint(speeds * _STEPS) / _STEPS
    return rounded


def rounded_times(seconds: Array) -> Array:
    return seconds.round(1)


def encoded_speeds(blocks: Iterable[RoadBlock]) -> tuple[list[bytes], list[bytes]]:
    """The keys and the JSON of the speed events, in the order of the blocks and their intervals."""
    keys, heads, ends = list[bytes](), list[bytes](), list[bytes]()
    told = (block.only(block.steps.road["answered"] & ~block.learn_only) for block in blocks)
    # A short road has too few numbers to be worth a pass of its own.
    for leads, run in groupby(told, lambda block: block.steps.speeds.shape[-1]):
        alike = list(run)
        ends += _ends([block.steps for block in alike], leads)
        for block in alike:
            own_keys, starts = _starts(block.plan)
            warming = block.steps.road["warming_up"].tolist()
            for origin_s, warming_up in zip(block.origin_s.tolist(), warming, strict=True):
                middle = _middle(origin_s, block.interval_s, warming_up)
                keys += own_keys
                heads += [start + middle for start in starts]
    return keys, list(map(add, heads, ends))


def _ends(steps: list[RoadSteps], leads: int) -> list[bytes]:
    """The part of each event that holds its numbers."""
    # NumPy would compare the fields of every array that it joins.
    sites = np.frombuffer(b"".join([one.sites.tobytes() for one in steps]), SITE_STEP)
    # In the order of the event's fields.
    numbers = np.empty((len(sites), 4 + speed.SERIES * leads))
    numbers[:, 0] = np.where(sites["observed"], sites["km_h"], np.nan)
    numbers[:, 1] = np.where(sites["observed"], np.nan, sites["km_h"])
    numbers[:, 2], numbers[:, -1] = sites["free_flow_km_h"], sites["next_flow_veh_h"]
    numbers[:, 3:-1] = np.concatenate([s.speeds.reshape(-1, speed.SERIES * leads) for s in steps])
    ends = numerals.fill(_template(leads, True), numbers)
    usual_at = 3 + speed.USUAL_SPEED * leads
    if (no_usual := np.isnan(numbers[:, usual_at:-1])).any():
        unknown = np.flatnonzero(no_usual.any(axis=1))
        rest = np.column_stack([numbers[unknown, :usual_at], numbers[unknown, -1]])
        for i, end in zip(unknown, numerals.fill(_template(leads, False), rest), strict=True):
            ends[i] = end
    return ends


def speed_events(block: RoadBlock) -> list[Speed]:
    """The same events, as a subscriber would read them."""
    return [msgspec.json.decode(event, type=Speed) for event in encoded_speeds([block])[1]]


def _part(first: str, last: str, **values: Any) -> bytes:
    """The JSON of a speed event's fields from `first` to `last`, without braces."""
    fields = Speed.__struct_fields__
    names = fields[fields.index(first) : fields.index(last) + 1]
    return msgspec.json.encode({name: values[name] for name in names})[1:-1]


@lru_cache(1 << 16)
def _starts(plan: RoadPlan) -> tuple[list[bytes], list[bytes]]:
    """Each sensor's key, and the start of its events."""
    starts = [
        b"{%b,"
        % _part(
            "schema",
            "distance_km",
            schema=1,
            sensor_id=place.sensor_id,
            road=plan.road,
            position_km=place.position_km,
            distance_km=place.distance_km and round(place.distance_km, 3),
        )
        for place in plan.places
    ]
    return [place.sensor_id.encode() for place in plan.places], starts


@lru_cache(4096)
def _middle(origin_s: int, interval_s: int, warming_up: bool) -> bytes:
    return b"%b," % _part(
        "origin",
        "warming_up",
        origin=utc(origin_s),
        interval_s=interval_s,
        valid_until=utc(origin_s + VALID_INTERVALS * interval_s),
        warming_up=warming_up,
    )


@lru_cache(256)
def _template(leads: int, with_usual: bool) -> bytes:
    """The end of an event, with a gap for each number."""
    number, chance = msgspec.Raw(numerals.GAP), msgspec.Raw(numerals.FINE_GAP)
    values: dict[str, Any] = dict.fromkeys(Speed.__struct_fields__, number)
    values |= dict.fromkeys(("speed_km_h", "lower_80", "upper_80"), [number] * leads)
    values |= dict.fromkeys(("usual_km_h", "usual_veh_h"), [number] * leads * with_usual)
    values["congestion_probability"] = [chance] * leads
    return b"%b}" % _part("observed_km_h", "next_flow_veh_h", **values)


def travel_time_events(block: RoadBlock) -> Iterator[TravelTime]:
    """A road that has never had a speed has no free-flow time, and so no events."""
    plan, steps = block.plan, block.steps
    if not plan.length_km:
        return
    for origin_s, learn_only, road, trips, working, closed in zip(
        block.origin_s.tolist(),
        block.learn_only.tolist(),
        steps.road.tolist(),
        rounded_times(steps.trips).tolist(),
        steps.sites["working"].tolist(),
        steps.sites["closed"].tolist(),
        strict=True,
    ):
        _, timed, warming_up, free_flow_s, sign_s = road
        if learn_only or not math.isfinite(free_flow_s):
            continue
        time_s, quickest_s, slowest_s, usual_s = trips if timed else [[]] * travel.SERIES
        yield TravelTime(
            road=plan.road or "",
            origin=utc(origin_s),
            interval_s=block.interval_s,
            valid_until=utc(origin_s + VALID_INTERVALS * block.interval_s),
            warming_up=warming_up,
            length_km=round(plan.length_km, 3),
            free_flow_s=round(free_flow_s, 1),
            travel_time_s=time_s,
            lower_80=quickest_s,
            upper_80=slowest_s,
            usual_s=[] if math.isnan(sum(usual_s)) else usual_s,
            instantaneous_s=round(sign_s, 1) if timed else None,
            sensors=len(plan.places),
            sensors_filled=working.count(False),
            closed_sensor_ids=[place.sensor_id for place in compress(plan.places, closed)],
        )
