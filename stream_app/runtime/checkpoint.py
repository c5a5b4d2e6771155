"""The checkpoint: events, changes of state and input offsets, in one Kafka transaction."""

import time
import uuid
from collections.abc import Mapping
from typing import Any, NamedTuple

from confluent_kafka import Producer, TopicPartition

from stream_app.kafka.offsets import TP
from stream_app.runtime.commit_note import CommitNote
from stream_app.runtime.inputs import Inputs
from stream_app.runtime.outbox import Outbox
from stream_app.runtime.positions import Positions
from stream_app.runtime.task import Task
from stream_app.runtime.topic_poller import TopicPoller
from stream_app.runtime.topology import Topology
from stream_app.runtime.writer import Writer, resumed


class Assignment(NamedTuple):
    """What a worker holds in one generation of its consumer group."""

    generation: Any
    tasks: Mapping[int, Task]
    inputs: Inputs
    positions: Positions


def checkpoint(
    topology: Topology, held: Assignment, outbox: Outbox, writer: Writer, poller: TopicPoller
) -> None:
    """Returns once the writer's thread has the transaction, and the one before it is committed."""
    generation, tasks, inputs, positions = held

    # 1. Let the agents finish what they have handed each other in memory.
    topology.drain(outbox)

    # 2. Note in each task how far its inputs have been handled.
    offsets = positions.take_moved()
    for tp, offset in offsets.items():
        tasks[inputs.task_of[tp]].remember(tp, inputs.layout[tp.topic].id, offset)
    touched = {inputs.task_of[tp] for tp in offsets} | {p for p, t in tasks.items() if t.changed}
    if not touched and not outbox.messages:
        return

    # 3. Add the tasks' changes to the events, and give each task that changed a new token.
    token = uuid.uuid4().hex
    for partition in touched or {min(tasks)}:  # step 6 needs at least one offset
        changes = tasks[partition].take_changes()
        outbox.messages += changes
        outbox.count("changelog_bytes", sum([len(k) + len(v or b"") for _, v, k, _ in changes]))
        tasks[partition].commit_token = token
        anchor = TP(topology.anchor, partition)
        offsets[anchor] = positions.next[anchor]

    def transaction(producer: Producer) -> None:
        started_s = time.monotonic()

        # 4. Write the events and the changes.
        producer.begin_transaction()
        produce = producer.produce
        for message in outbox.messages:
            produce(*message)

        # 5. Make sure that no input was read from a topic that has been made anew meanwhile.
        ids = poller.confirm({tp.topic for tp in offsets}, inputs.layout)
        notes = {t: str(CommitNote(token, id_, writer.tasks, len(tasks))) for t, id_ in ids.items()}

        # 6. Add the offsets. Kafka refuses them if this worker has lost its tasks to another.
        at = [TopicPartition(*tp, n, notes[tp.topic]) for tp, n in offsets.items() if tp[0] in ids]
        resumed(lambda timeout_s: producer.send_offsets_to_transaction(at, generation, timeout_s))

        # 7. Commit: subscribers now see all of it, or they will never see any.
        resumed(producer.commit_transaction)
        topology.status.committed(outbox.tally, outbox.arrivals_s, time.monotonic() - started_s)

    writer.submit(transaction)
