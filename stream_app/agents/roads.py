"""The road agent's work: bring sensors' news to their roads, step those, and end their waits."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from math import inf

from stream_app.agents import Count
from stream_app.agents.forecasting import Step
from stream_app.events import Queue, TravelTime
from stream_app.kafka.routing import owner
from stream_app.roads import encode
from stream_app.roads.layout import RoadLayout
from stream_app.roads.observation import Observation, RoadNews, by_road
from stream_app.roads.plan import SENSOR_KEY, RoadPlans
from stream_app.roads.stage import RoadInput, RoadOutcome
from stream_app.runtime.topology import Progress
from stream_app.settings import Settings
from stream_app.state.road_shard import RoadShard

log = logging.getLogger(__name__)
Shards = Mapping[int, RoadShard]
_LEFT_OUT = {
    "late": "Readings came after their road had gone on without them. Raise --grace if this lasts.",
    "interval": "Some sensors have another interval than most on their road, and are filled in. "
    "Set --interval to the longest.",
}


class PlansAtStart:
    """Owns a worker's plans, which come from the roads file as it was at the first call."""

    def __init__(self) -> None:
        self._plans: RoadPlans | None = None

    def __call__(self, settings: Settings) -> RoadPlans:
        """Raises UserError for a mistake in the file."""
        if self._plans is None:
            layout = RoadLayout()
            if settings.roads:
                from stream_app.formats.roads_file import read_roads  # slow to import

                layout = read_roads(settings.roads)
            for warning in layout.warnings:
                log.warning("%s", warning)
            self._plans = RoadPlans(settings, layout)
        return self._plans


def news(plans: RoadPlans, step: Step, partitions: int) -> dict[int, RoadNews]:
    """By the partition that owns the road."""
    if not plans:
        return {}
    news = defaultdict[int, RoadNews](RoadNews)
    for key, observations in by_road(step.outcome.blocks, plans, step.countless).items():
        news[owner(key, partitions)].observations[key] = observations
    for sensor_id in step.removed:
        if found := plans.key_of(sensor_id):
            news[owner(found, partitions)].forgotten.setdefault(found, []).append(sensor_id)
    for sensor_id in step.waiting:
        if (found := plans.key_of(sensor_id)) in plans.main_lines:
            news[owner(found, partitions)].coming.setdefault(found, []).append(sensor_id)
    return news


def take_in(plans: RoadPlans, shard: RoadShard, batch: list[RoadNews]) -> Iterator[RoadOutcome]:
    """As few steps as can be: each costs a road as much as several sensors do."""
    now_s, joined = time.time(), defaultdict[str, list[Observation]](list)
    for news in batch:
        for key, observations in news.observations.items():
            joined[key] += observations
        for key, sensor_ids in news.coming.items():
            shard.waits.expect(key, sensor_ids, now_s)
        if news.forgotten:
            yield _observe(plans, shard, joined, now_s)
            joined.clear()
            inputs = [
                RoadInput(key, forgotten=sensor_ids, removed=key.startswith(SENSOR_KEY))
                for key, sensor_ids in news.forgotten.items()
                if key in shard.roads.states
            ]
            yield shard.process(inputs, now_s)
    yield _observe(plans, shard, joined, now_s)


def _observe(
    plans: RoadPlans, shard: RoadShard, by_key: Mapping[str, list[Observation]], now_s: float
) -> RoadOutcome:
    inputs = (shard.roads.input_for(plans, key, seen) for key, seen in by_key.items())
    return shard.process([given for given in inputs if given], now_s)


def retire(settings: Settings, plans: RoadPlans, shards: Shards) -> Iterator[RoadOutcome]:
    """End the queues of roads that have left the file. Keep their state, for a while."""
    now_s = time.time()
    for shard in shards.values():
        inputs = [
            RoadInput(key, unlisted=True, removed=old)
            for key, state in shard.roads.states.items()
            if key not in plans
            if (old := now_s - state.aligner.released_s > settings.retire_after_s)
            or state.queues.tracked
        ]
        if inputs:
            yield shard.process(inputs, now_s)


def release(settings: Settings, shards: Shards, progress: Progress) -> Iterator[RoadOutcome]:
    now_s, alone = time.time(), len(shards) == settings.partitions
    group_until_s = inf if alone else progress.handled_until_s
    for shard in shards.values():
        if inputs := shard.waits.ended(now_s, progress.read_until_s, group_until_s):
            yield shard.process(inputs, now_s)


def encoded_speeds(outcome: RoadOutcome, count: Count) -> tuple[list[bytes], list[bytes]]:
    keys, events = encode.encoded_speeds(outcome.blocks)
    count("speeds", len(keys))
    for reason, readings in outcome.left_out.items():
        count("road_readings_left_out", readings, reason)
        log.warning(_LEFT_OUT[reason])
    return keys, events


def travel_times(outcome: RoadOutcome, count: Count) -> list[tuple[str, TravelTime]]:
    events = [event for block in outcome.blocks for event in encode.travel_time_events(block)]
    count("travel_times", len(events))
    return [(event.road, event) for event in events]


def queues(outcome: RoadOutcome, count: Count) -> list[tuple[str, Queue]]:
    count("queues_opened", sum(event.state == "open" for event in outcome.queues))
    return [(event.road, event) for event in outcome.queues]
