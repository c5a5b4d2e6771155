"""The road stage's pass over a file."""

from collections import Counter
from collections.abc import Callable

from forecasters.roads.state import NEVER_S
from stream_app.backtest.roads.scoring import SpeedScorer
from stream_app.backtest.roads.trips import RoadRecord
from stream_app.backtest.roster import Roster
from stream_app.events import Queue
from stream_app.pipeline.reading import Reading
from stream_app.pipeline.sensors import Block
from stream_app.roads.observation import by_road
from stream_app.roads.plan import RoadPlans
from stream_app.roads.stage import RoadBlock, RoadInput, RoadOutcome, Roads

# A file is in time order, but the flow stage holds some readings back, to sum lanes or parts.
_WAIT_S = 3 * 3600


class RoadTrial:
    """Owns the road stage and its scores. Give `add` each batch's blocks, then call `finish`."""

    def __init__(self, plans: RoadPlans, roster: Roster) -> None:
        self.plans, self._roster, self._roads = plans, roster, Roads()
        self.listeners: list[Callable[[RoadBlock], None]] = []  # of all from `--score-from` on
        self.speeds: dict[int, SpeedScorer] = {}  # by interval
        self.records: dict[tuple[str, int], RoadRecord] = {}  # by road and interval
        self.queues: dict[str, Queue] = {}  # by id, each at its longest
        self.left_out: Counter[str] = Counter()

    def add(self, blocks: list[Block], countless: list[Reading]) -> None:
        for key, observations in by_road(blocks, self.plans, countless).items():
            if given := self._roads.input_for(self.plans, key, observations):
                given.until_s = observations[-1].start_s - _WAIT_S
                self._apply(given)

    def finish(self) -> None:
        for key in self._roads:
            self._apply(RoadInput(key, until_s=-NEVER_S))

    def other_intervals(self) -> list[str]:
        """The sensors that do not report at their road's interval."""
        aligners = (state.aligner for state in self._roads.states.values())
        return [
            sensor_id
            for aligner in aligners
            for sensor_id, interval_s in aligner.own_interval_s.items()
            if interval_s != aligner.interval_s
        ]

    def _apply(self, given: RoadInput) -> None:
        outcome = RoadOutcome()
        self._roads.apply(given, outcome)
        self.left_out += outcome.left_out
        for block in outcome.blocks:
            self._score(block)
        for event in outcome.queues:
            known = self.queues.setdefault(event.id, event)
            if _length_km(event) > _length_km(known):
                self.queues[event.id] = known = event
            known.resolved_at = event.resolved_at

    def _score(self, block: RoadBlock) -> None:
        plan, interval_s = block.plan, block.interval_s
        from_s = self._roster.score_from_in(plan.timezone)
        if plan.road and plan.length_km:
            if (plan.road, interval_s) not in self.records:
                self.records[plan.road, interval_s] = RoadRecord(block, from_s)
            self.records[plan.road, interval_s].add(block)
        scored = block.only((block.origin_s >= from_s) & block.steps.road["answered"])
        if len(scored.origin_s):
            if interval_s not in self.speeds:
                self.speeds[interval_s] = SpeedScorer(interval_s, scored.steps.speeds.shape[-1])
            self.speeds[interval_s].add(scored)
            for listener in self.listeners:
                listener(scored)


def _length_km(queue: Queue) -> float:
    return abs(queue.head_km - queue.tail_km)
