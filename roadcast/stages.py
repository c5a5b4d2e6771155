"""The service's stages and tables, without Kafka."""

from collections.abc import Iterable
from dataclasses import replace
from math import inf
from typing import Any, Self, TypeVar

import msgspec
import numpy as np

from forecasters.bank import Steps
from forecasters.roads.state import NEVER_S
from stream_app.backtest.trial import Result
from stream_app.errors import UserError
from stream_app.events import Forecast, Speed, TravelTime
from stream_app.pipeline import encode
from stream_app.pipeline.reading import Reading
from stream_app.pipeline.scores import Scores
from stream_app.pipeline.sensors import Block, Outcome
from stream_app.roads import encode as road_encode
from stream_app.roads.layout import RoadLayout
from stream_app.roads.observation import by_road, split_countless
from stream_app.roads.plan import RoadPlans, layout_of
from stream_app.roads.stage import RoadInput, RoadOutcome
from stream_app.settings import Settings, recorded
from stream_app.state import archive, records
from stream_app.state.alert_shard import AlertShard
from stream_app.state.repartition import Repartition
from stream_app.state.road_shard import RoadShard
from stream_app.state.sensor_shard import SensorShard, Shared
from stream_app.state.workers_settings import workers_settings

Event = TypeVar("Event", Forecast, Speed, TravelTime)
Export = tuple[Iterable[archive.Partition], dict[bytes, bytes]]  # the tables, and the last events


class Stages:
    """Owns one partition of each of a worker's tables, and the last event of each key.

    Give `step` each batch of readings in time order, and call `stop_waiting` after the last.
    """

    def __init__(self, settings: Settings, name: str = "the model") -> None:
        self.settings = settings
        self._flows, self._alerts = SensorShard(settings, name), AlertShard(settings, name)
        self._roads, self._plans = RoadShard(settings, name), RoadPlans(settings, RoadLayout())
        self._latest: dict[bytes, bytes] = {}

    def place(self, layout: RoadLayout) -> None:
        """Each road gets its state at once, so that a saved model knows the whole layout."""
        self.settings = replace(self.settings, roads=self.settings.roads or "roads" * bool(layout))
        self._plans, roads = RoadPlans(self.settings, layout), self._roads.roads
        for key in [key for key in roads if key not in self._plans]:
            del roads.states[key]
        for key in dict.fromkeys(filter(None, map(self._plans.key_of, layout.sites))):
            plan, state = self._plans.get(key), roads.states.get(key)
            if state is None or state.plan != plan:
                roads.apply(RoadInput(key, plan), RoadOutcome())

    def counted_ids(self) -> set[str]:
        return set(self._flows)

    def sensor_ids(self) -> list[str]:
        aligners = (state.aligner for state in self._roads.roads.states.values())
        return sorted({*self._flows, *(name for one in aligners for name in one.own_interval_s)})

    def periods_s(self, sensor_ids: Iterable[str]) -> dict[str, int]:
        """How long the last reading of each lasted, for those that have had one."""
        sensors, states = self._flows.sensors, self._roads.roads.states.values()
        known = {name: s for state in states for name, s in state.aligner.own_interval_s.items()}
        lasts = (sensors.last_reading(name) for name in sensor_ids if name in sensors)
        return known | {last.sensor_id: last.interval_s for last in lasts if last}

    def step(self, readings: list[Reading], result: Result) -> int:
        """Notes refusals in `result`. Returns how many readings their roads had to leave out."""
        readings, countless = split_countless(readings, self.settings)
        outcome = self._flows.sensors.process(readings)
        result.repeats += outcome.repeats
        for reading, why in outcome.refused:
            result.refuse(reading, why)
        return self._hand_on(outcome, countless)

    def stop_waiting(self) -> None:
        """As a worker does when its grace is over."""
        sensors = self._flows.sensors
        if held := sensors.due(inf):
            self._hand_on(sensors.release(held, inf), [])
        self._step_roads([RoadInput(key, until_s=-NEVER_S) for key in self._roads])

    def latest(self, kind: type[Event]) -> list[Event]:
        prefix = archive.event_key(kind, b"")
        keys = sorted(key for key in self._latest if key.startswith(prefix))
        return [msgspec.json.decode(self._latest[key], type=kind) for key in keys]

    def _hand_on(self, outcome: Outcome, countless: list[Reading]) -> int:
        self._alerts.alerts.process(Scores.of(outcome))
        for block in outcome.blocks:
            names, forecasts, _ = encode.encoded_columns(_last_of_each(block))
            self._keep(Forecast, map(str.encode, names), forecasts)
        news = by_road(outcome.blocks, self._plans, countless) if self._plans else {}
        inputs = (self._roads.roads.input_for(self._plans, *pair) for pair in news.items())
        return self._step_roads(filter(None, inputs))

    def _step_roads(self, inputs: Iterable[RoadInput]) -> int:
        outcome = RoadOutcome()
        for given in inputs:
            self._roads.roads.apply(given, outcome)
        for block in outcome.blocks:
            answered = block.origin_s[block.steps.road["answered"]]
            last = block.only(block.origin_s == answered.max(initial=NEVER_S))
            self._keep(Speed, *road_encode.encoded_speeds([last]))
            last = block.only(block.origin_s == block.origin_s[-1])
            for trip in road_encode.travel_time_events(last):
                self._keep(TravelTime, [trip.road.encode()], [msgspec.json.encode(trip)])
        return outcome.left_out.total()

    def _keep(self, kind: type, keys: Iterable[bytes], events: Iterable[bytes]) -> None:
        self._latest |= zip((archive.event_key(kind, key) for key in keys), events, strict=True)

    def export(self) -> Export:
        """As `roadcast state export` has them."""
        flows, sensors = self._flows.as_records(), self._flows.sensors
        found = "interval_s" not in self.settings.given
        shared = Shared(self.settings.interval_s, sensors.newest_s, sensors.age_s, found)
        flows[records.SHARED] = records.pack(shared)
        flows[records.SETTINGS] = recorded.record(self.settings)
        tables: list[archive.Partition] = [
            ("sensors", flows),
            ("alerts", self._alerts.as_records()),
        ]
        if self._roads.roads.states:
            tables.append(("roads", self._roads.as_records()))
        return tables, dict(self._latest)

    @classmethod
    def imported(cls, export: Export, given: Settings, layout: RoadLayout, name: str) -> Self:
        """With the settings and roads of the export, but for those that are given."""
        partitions, latest = export
        try:
            tables = _as_one_partition(partitions)
        except msgspec.DecodeError as error:
            raise UserError(f"{name} holds a damaged record ({error}).") from None
        stages = cls(_settings_for(tables["sensors"], given), name)
        shards = {"sensors": stages._flows, "alerts": stages._alerts, "roads": stages._roads}
        for table, shard in shards.items():
            for key, value in tables.get(table, {}).items():
                shard.restore(key, value)
            shard.finish_restore()
            if shard.faults:
                raise UserError(f"{name} holds damaged records of {table}.")
        states = sorted(stages._roads.roads.states.values(), key=lambda s: -s.aligner.released_s)
        stages.place(layout := layout or layout_of(state.plan for state in states))
        # A topic still has the events of sensors that were forgotten.
        known = {key.encode() for key in (*stages.sensor_ids(), *layout.sites, *layout.roads)}
        stages._latest = {k: event for k, event in latest.items() if k.partition(b"/")[2] in known}
        stages.stop_waiting()
        return stages


def _as_one_partition(partitions: Iterable[archive.Partition]) -> dict[str, dict[bytes, bytes]]:
    repartition = Repartition(1)
    placed = [one for partition in partitions for one in repartition.add(*partition)]
    tables: dict[str, dict[bytes, bytes]] = {}
    for table, _, key, value in (*placed, *repartition.finish()):
        tables.setdefault(table, {})[key] = value
    return tables


def _settings_for(found: dict[bytes, bytes], given: Settings) -> Settings:
    stored = workers_settings(given, found)
    chosen = {name: getattr(given, name) for name in given.given}
    if given.config:
        chosen |= {"rules": given.rules or stored.rules, "tables": given.tables or stored.tables}
    shared = found.get(records.SHARED)
    is_set = shared and not msgspec.msgpack.decode(shared, type=Shared).interval_was_found
    return replace(stored, **chosen, given=given.given | ({"interval_s"} if is_set else set()))


def _last_of_each(block: Block) -> Block:
    last = list({name: at for at, name in enumerate(block.sensor_ids)}.values())
    arrays: dict[str, Any] = {
        name: a[last] for name, a in vars(block).items() if isinstance(a, np.ndarray)
    }
    steps = Steps(*(array[last] for array in block.steps))
    return replace(block, sensor_ids=[block.sensor_ids[at] for at in last], steps=steps, **arrays)
