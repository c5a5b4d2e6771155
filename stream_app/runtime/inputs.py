"""Which partitions a worker reads for its tasks, and in what order it starts on them."""

from dataclasses import dataclass

from stream_app.kafka.cluster import Layout
from stream_app.kafka.offsets import TP
from stream_app.kafka.routing import task_of
from stream_app.runtime.topology import Topology


@dataclass
class Inputs:
    """Owns one assignment's input partitions. It is replaced when tasks or topics change."""

    layout: Layout
    task_of: dict[TP, int]
    # Records that go from agent to agent in memory must not overtake those that Kafka still holds
    # from other workers. So each stage is read up to these offsets before the next one starts.
    stages: list[dict[TP, int]]

    @staticmethod
    def owned(topology: Topology, layout: Layout, tasks: set[int], total: int) -> dict[TP, int]:
        return {
            tp: task
            for topic, info in layout.items()
            for tp in (TP(topic, partition) for partition in range(info.partitions))
            if (task := task_of(tp, total, spread=topic not in topology.inputs)) in tasks
        }

    @classmethod
    def staged(
        cls, topology: Topology, layout: Layout, owned: dict[TP, int], held: dict[TP, range]
    ) -> "Inputs":
        stages = [
            {tp: held[tp].stop for tp in owned if tp.topic == topic}
            for topic in reversed(topology.forwarded)
        ]
        return cls(layout, owned, stages)

    def readable(self, positions: dict[TP, int]) -> set[TP]:
        while self.stages and all(positions[tp] >= end for tp, end in self.stages[0].items()):
            del self.stages[0]
        return set(self.stages[0] if self.stages else self.task_of)
