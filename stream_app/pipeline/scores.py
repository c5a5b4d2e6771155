"""What the forecasting agent tells the alerting agent: one record a batch."""

from collections.abc import Callable

import numpy as np
from msgspec import Struct

from forecasters.alert_rules import SCORE
from stream_app.pipeline.activity import Activity, Span
from stream_app.pipeline.sensors import Outcome


class Scores(Struct, array_like=True):
    """A private topic carries these: add fields at the end only."""

    sensor_ids: list[str] = []
    records: bytes = b""  # a `forecasters.alert_rules.SCORE` for each id
    learn_only: bytes = b""  # a flag for each id
    activity: list[Span] = []
    removed: list[str] = []  # sensors that were forgotten or retired

    def __post_init__(self) -> None:
        if not len(self.sensor_ids) == len(self.learn_only) == len(self.records) / SCORE.itemsize:
            raise ValueError("the scores do not match their sensors")

    def only(self, wanted: Callable[[str], bool]) -> "Scores":
        kept = [i for i, sensor_id in enumerate(self.sensor_ids) if wanted(sensor_id)]
        return Scores(
            [self.sensor_ids[i] for i in kept],
            np.frombuffer(self.records, SCORE)[kept].tobytes(),
            bytes([self.learn_only[i] for i in kept]),
            self.activity,
            list(filter(wanted, self.removed)),
        )

    @classmethod
    def of(cls, outcome: Outcome, now_s: float = np.inf) -> "Scores":
        activity = Activity()
        for block in outcome.blocks:
            # A sensor whose clock runs ahead is no evidence that the others have fallen silent.
            sound = ~block.learn_only & ~block.unconfirmed
            counted = block.origin_s[sound & (block.origin_s <= now_s)]
            for start_s in sorted(set(counted.tolist())):
                activity.add(Span(start_s, start_s, start_s + block.spec.interval_s))
        return cls(
            [sensor_id for block in outcome.blocks for sensor_id in block.sensor_ids],
            b"".join(block.steps.scores.tobytes() for block in outcome.blocks),
            b"".join(block.learn_only.tobytes() for block in outcome.blocks),
            activity.spans,
        )
