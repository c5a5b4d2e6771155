"""The forecasting agent's steps: take readings in, end their wait, and drop sensors."""

import logging
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice

from stream_app.agents import Count
from stream_app.agents.silence import Suspects
from stream_app.kafka.routing import Routed
from stream_app.observe.watched import Watched
from stream_app.pipeline import encode
from stream_app.pipeline.reading import Origin, Reading, Unusable
from stream_app.pipeline.scores import Scores
from stream_app.pipeline.sensors import Outcome
from stream_app.roads.observation import split_countless
from stream_app.runtime.topology import Batch, Progress
from stream_app.settings import Settings
from stream_app.state.sensor_shard import SensorShard

log = logging.getLogger(__name__)
Shards = Mapping[int, SensorShard]
_RECORD_BYTES = 800_000  # within Kafka's default limit
_READING_BYTES = 100  # beside its id
_HELD_BYTES = 64 << 20  # in all; beyond it, the readings that have waited longest go first
_NO_ORIGIN = Origin("", -1, -1, b"")


@dataclass
class Step:
    """What one call to a partition's sensors came to."""

    partition: int
    outcome: Outcome = field(default_factory=Outcome)
    taken: int = 0  # the readings that came or were released, less those that now wait
    removed: list[str] = field(default_factory=list)
    waiting: list[str] = field(default_factory=list)  # the sensors whose new readings are held
    countless: list[Reading] = field(default_factory=list)  # speeds alone, for the road stage

    @property
    def refused(self) -> list[tuple[Unusable, Origin]]:
        return [(why, reading.origin or _NO_ORIGIN) for reading, why in self.outcome.refused]

    @property
    def scores(self) -> Scores | None:
        if self.removed:
            return Scores(removed=self.removed)
        return Scores.of(self.outcome, time.time()) if self.outcome.blocks else None

    def encoded(
        self, watched: Watched, count: Count
    ) -> tuple[list[bytes], list[bytes], list[bytes]]:
        """The keys, the forecasts and the volatility. It also tells the metrics and the log."""
        outcome, keys, forecasts, spreads = self.outcome, [], [], []
        for block in outcome.blocks:
            names, its_forecasts, its_spreads = encode.encoded_columns(block)
            watched.see_all(self.partition, block.spec.leads, names, its_forecasts, its_spreads)
            keys += [name.encode() for name in names]
            forecasts += its_forecasts
            spreads += its_spreads
        watched.drop(self.removed)
        for sensor_id, notice in outcome.notices:
            log.warning(f"Sensor %r: {notice}.", sensor_id)
        count("forecasts", len(keys))
        count("readings", max(self.taken - len(outcome.refused) - outcome.repeats, 0))
        count("repeats", outcome.repeats)
        return keys, forecasts, spreads


def take_in(settings: Settings, shards: Shards, batch: Batch) -> Iterator[Step]:
    """As few steps as can be: each costs as much as dozens of readings."""
    joined = Routed()
    for routed in batch.values:
        joined.readings += routed.readings
        joined.origins += routed.origins
        if routed.forget:
            yield from _process(settings, shards, batch.partition, joined)
            yield from _remove(settings, shards, batch.partition, routed.forget)
            joined = Routed()
    yield from _process(settings, shards, batch.partition, joined)


def release(settings: Settings, shards: Shards, progress: Progress) -> Iterator[Step]:
    """A reading that waits in this worker's backlog is not missing, so the clock stops for it."""
    for partition, shard in shards.items():
        yield from _release(settings, shard, partition, progress.read_until_s)


def retire(
    settings: Settings, shards: Shards, suspects: Suspects, progress: Progress, count: Count
) -> Iterator[Step]:
    found = {name: 0 for shard in shards.values() for name in shard.sensors.overdue()}
    if overdue := suspects.confirmed(found, progress):
        log.info("Retiring %d silent sensors, such as %r.", len(overdue), min(overdue))
        count("retired_sensors", len(overdue))
        for partition, shard in shards.items():
            own = [name for name in overdue if name in shard.sensors]
            yield from _remove(settings, shards, partition, own)


def _process(settings: Settings, shards: Shards, partition: int, routed: Routed) -> Iterator[Step]:
    shard, size = shards[partition], _step_size(settings)
    counted, countless = split_countless(routed.readings, settings)
    if countless:
        origin_of = dict(zip(map(id, routed.readings), routed.origins, strict=True))
        routed = Routed(counted, [origin_of[id(reading)] for reading in counted])
    for start in range(0, len(countless), size):
        part = countless[start : start + size]
        yield Step(partition, taken=len(part), countless=part)
    for start in range(0, len(routed.readings), size):
        readings, origins = (
            routed.readings[start : start + size],
            routed.origins[start : start + size],
        )
        room, held = settings.max_sensors - sum(map(len, shards.values())), _held(shard)
        outcome = shard.process(readings, time.time(), origins, room)
        now_held = shard.sensors.held()
        own = sorted(now_held.keys() & {r.sensor_id for r in readings}) if now_held else []
        yield Step(partition, outcome, len(readings) + held - sum(now_held.values()), waiting=own)
        if shard.sensors.held_bytes() > _HELD_BYTES / len(shards):
            waiting = shard.sensors.held()
            oldest = set(islice(waiting, len(waiting) // 4 + 1))
            yield from _release(settings, shard, partition, time.time() + settings.grace_s, oldest)


def _release(
    settings: Settings,
    shard: SensorShard,
    partition: int,
    now_s: float,
    only: set[str] | None = None,
) -> Iterator[Step]:
    if not (due := [name for name in shard.sensors.due(now_s) if only is None or name in only]):
        return
    # Each reading that is released gives a score, and a step's scores must fit one record.
    held, most = shard.sensors.held(), _step_size(settings)
    part, size = list[str](), 0
    for name, following in zip(due, [*due[1:], None], strict=True):
        part.append(name)
        size += held[name]
        if following is None or size + held[following] > most:
            before = _held(shard)
            yield Step(partition, shard.release(part, now_s), before - _held(shard))
            part, size = [], 0


def _remove(settings: Settings, shards: Shards, partition: int, ids: list[str]) -> Iterator[Step]:
    size = _step_size(settings)
    for start in range(0, len(ids), size):
        shards[partition].remove(ids[start : start + size])
        yield Step(partition, removed=ids[start : start + size])


def _held(shard: SensorShard) -> int:
    return sum(shard.sensors.held().values())


def _step_size(settings: Settings) -> int:
    """So that a step's journal entry fits one record, with the origins of readings that wait."""
    return max(_RECORD_BYTES // (2 * settings.max_sensor_id_bytes + _READING_BYTES + 600), 1)
