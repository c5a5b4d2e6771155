"""The alerting agent's work beside its table's: news for other partitions, and silence."""

from collections.abc import Mapping

from stream_app.agents import Count
from stream_app.agents.silence import Suspects
from stream_app.events import Alert
from stream_app.pipeline.activity import Activity
from stream_app.pipeline.scores import Scores
from stream_app.runtime.topology import Progress
from stream_app.state.alert_shard import AlertShard
from stream_app.state.sensor_shard import SensorShard


class ActivityNews:
    """Owns what this worker has told the other partitions about the times that have been reported.

    A partition whose sensors have all fallen silent must hear that time goes on.
    """

    def __init__(self, partitions: int) -> None:
        self._partitions, self._told = partitions, Activity()

    def for_others(self, partition: int, scores: Scores) -> list[tuple[int, Scores]]:
        own = scores.activity if scores.sensor_ids else []
        if not (news := [span for span in own if self._told.add(span)]):
            return []
        return [(p, Scores(activity=news)) for p in range(self._partitions) if p != partition]


def keyed(events: list[Alert], count: Count) -> list[tuple[str, Alert]]:
    for event in events:
        count("alerts_opened", event.state == "open", event.kind)
    return [(event.sensor_id, event) for event in events]


def call_silent(
    shards: Mapping[int, AlertShard],
    sensors: Mapping[int, SensorShard],
    suspects: Suspects,
    progress: Progress,
) -> list[Alert]:
    found: dict[str, int] = {}
    for partition, shard in shards.items():
        held = sensors[partition].sensors.held()
        found |= {name: at_s for name, at_s in shard.alerts.silent().items() if name not in held}
    silent = suspects.confirmed(found, progress).items()
    return [
        event
        for shard in shards.values()
        for event in shard.call_silent(
            {name: at_s for name, at_s in silent if name in shard.alerts}
        )
    ]
