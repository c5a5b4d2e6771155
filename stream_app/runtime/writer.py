"""Run transactions on a thread of their own, while the agents fill the next one."""

import contextlib
import time
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

from confluent_kafka import KafkaException, Producer

from stream_app.kafka.client import Unreachable
from stream_app.kafka.cluster import Cluster
from stream_app.runtime.topology import Topology
from stream_app.settings import Settings

T = TypeVar("T")
# Long enough to ride out the election of new leaders when a broker dies.
_TRANSACTION_TIMEOUT_S = 45
_OVERDUE_S = 10


class Writer:
    """Owns the transactional producer. `take_over` is called after each rebalance.

    The producer's id comes from the lowest task, so that the next owner knows what to fence.
    Fencing only spares readers the wait for a dead worker's transaction to time out. What makes a
    former owner harmless is that every transaction carries its generation of the consumer group.
    """

    def __init__(self, settings: Settings, topology: Topology, cluster: Cluster) -> None:
        self._group, self._status, self._cluster = topology.group, topology.status, cluster
        self.tasks = settings.partitions  # of the whole group
        self._thread = ThreadPoolExecutor(1, "commit")
        self._producer: Producer | None = None
        self._name = self._spare_name = uuid.uuid4().hex
        self._in_flight: Future[None] | None = None

    def take_over(self, owned: set[int], gained: Iterable[int]) -> None:
        name = str(min(owned)) if owned else self._spare_name
        others = {str(partition) for partition in gained} - {name}
        pool = ThreadPoolExecutor(8, "fence")
        try:
            fences = [pool.submit(self._fence, other) for other in others]
            if self._producer is None or name != self._name or name in map(str, gained):
                self._producer = self._result(self._thread.submit(self._open, name))
                self._name = name
            for fence in fences:
                self._result(fence)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def submit(self, transaction: Callable[[Producer], None]) -> None:
        """Waits for the last transaction, and raises if that failed."""
        self.wait()
        self._in_flight = self._thread.submit(self._run, transaction)

    def wait(self) -> None:
        """Raises if the last transaction failed."""
        if self._in_flight is not None:
            self._result(self._in_flight)
            self._in_flight = None

    def close(self) -> None:
        self._thread.submit(self._abort)
        self._thread.shutdown(wait=False)

    def _result(self, future: Future[T]) -> T:
        for waited_s in range(2 * _TRANSACTION_TIMEOUT_S):
            done = wait([future], 1).done
            self._status.commit_overdue = not done and waited_s >= _OVERDUE_S
            if done:
                return future.result()
            self._status.beat()
        raise Unreachable("Kafka does not answer a transaction.")

    def _open(self, name: str) -> Producer:
        config = {
            "transactional.id": f"{self._group}-{name}",
            "transaction.timeout.ms": _TRANSACTION_TIMEOUT_S * 1000,
            # A partition's messages come in one run. They can leave while the offsets are sent.
            "linger.ms": 2,
            "retry.backoff.ms": 5,
            "queue.buffering.max.messages": 0,
            "queue.buffering.max.kbytes": 1 << 20,
        }
        producer = self._cluster.new_producer(config)
        producer.list_topics(timeout=10)  # without a connection, the next call sleeps for 0.5 s
        resumed(producer.init_transactions)
        return producer

    def _fence(self, name: str) -> None:
        self._open(name)

    def _run(self, transaction: Callable[[Producer], None]) -> None:
        assert self._producer is not None
        try:
            transaction(self._producer)
        except Exception:
            self._status.count("transactions", label="failed")
            raise

    def _abort(self) -> None:
        producer, self._producer = self._producer, None
        with contextlib.suppress(KafkaException):  # none was open, or the next owner ends it
            if producer is not None:
                producer.abort_transaction(5)


def resumed(call: Callable[[float], object]) -> None:
    """After a retriable error, librdkafka wants the same call again."""
    deadline_s = time.monotonic() + _TRANSACTION_TIMEOUT_S
    while True:
        try:
            call(max(deadline_s - time.monotonic(), 1))
        except KafkaException as failure:
            if not failure.args[0].retriable() or time.monotonic() > deadline_s:
                raise
            time.sleep(0.05)
        else:
            return
