"""A broker, warm sensors in its changelog, readings for them, and ways to watch the output."""

import math
import random
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import psutil
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient

from stream_app.kafka.offsets import TP, bounds
from stream_app.kafka.routing import owner
from stream_app.kafka.topics import Topics, ensure_topics
from stream_app.local.broker import LocalBroker
from stream_app.pipeline.alerts import Alerts
from stream_app.pipeline.scores import Scores
from stream_app.pipeline.sensors import Sensors
from stream_app.settings import Settings
from stream_app.state import records
from tests.support import road
from tests.support.service import Service, free_port

PARTITIONS = 6
WARM_STEPS = 21 * 288
TEACHERS = 20


@contextmanager
def local_service() -> Iterator[Service]:
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalBroker(free_port(), Path(folder) / "kafka") as broker,
    ):
        service = Service(broker.address, Path(folder))
        try:
            ensure_topics(service.settings())
            yield service
        finally:
            for process in service.processes:
                process.end(0)


@cache
def taught() -> tuple[Sensors, Alerts]:
    """Some sensors after three simulated weeks. All others start as copies of these."""
    settings = Settings()
    sensors, alerts = Sensors(settings), Alerts(settings)
    outcome = sensors.process(road.decoded(settings, road.messages(TEACHERS, WARM_STEPS)))
    alerts.process(Scores.of(outcome))
    return sensors, alerts


def store_warm(service: Service, count: int) -> None:
    producer = Producer(service.client | {"compression.type": "lz4", "linger.ms": 50})
    for topic, teacher in zip(Topics(service.prefix).changelogs(), taught(), strict=True):
        states = [records.pack(teacher.save(f"s{i}")) for i in range(TEACHERS)]
        snapshots = [records.Snapshot.write(0, state) for state in states]
        for i in range(count):
            key = records.SENSOR + b"s%d" % i
            producer.produce(topic, snapshots[i % TEACHERS], key, owner(f"s{i}", PARTITIONS))
            if i % 2000 == 0:
                producer.flush()
    producer.flush()


def readings(sensors: int, first_step: int, steps: int) -> Iterator[tuple[bytes, bytes]]:
    """(key, value) in time order; step 0 follows the warm-up."""
    rng = random.Random(first_step)
    for step in range(WARM_STEPS + first_step, WARM_STEPS + first_step + steps):
        mean, stamp = 153 - 90 * math.cos(2 * math.pi * step / 288), road.stamp(step).encode()
        for i in range(sensors):
            count = max(rng.gauss(mean, mean**0.5), 0)
            value = b'{"sensor_id":"s%d","timestamp":"%b","count":%d}' % (i, stamp, count)
            yield b"s%d" % i, value


def feeder(service: Service, partitioner: str = "murmur2_random") -> Producer:
    config = {"partitioner": partitioner, "queue.buffering.max.messages": 0}
    producer = Producer(service.client | config | {"enable.idempotence": True})
    producer.list_topics(service.topic("readings"))
    return producer


def publish(service: Service, producer: Producer, pairs: Iterable[tuple[bytes, bytes]]) -> None:
    topic = service.topic("readings")
    for key, value in pairs:
        producer.produce(topic, value, key)
    producer.flush()


class Output:
    """Counts forecasts by the topic's end offsets, which takes no CPU from the worker."""

    def __init__(self, service: Service, topic: str = "forecasts") -> None:
        self._admin = AdminClient(service.client)
        self._tps = [TP(service.topic(topic), p) for p in range(PARTITIONS)]

    def count(self) -> int:
        return sum(held.stop for held in bounds(self._admin, self._tps).values())

    def reached(self, count: float, worker) -> tuple[int, float]:
        while (now := self.count()) < count:
            if worker.poll() is not None:
                raise SystemExit(worker.output())
            time.sleep(0.1)
        return now, time.monotonic()

    def rate(self, total: int, worker) -> tuple[float, float]:
        """Readings a second, and the worker's CPU seconds a reading, past the first tenth."""
        (first, from_s), from_cpu_s = self.reached(total / 10, worker), cpu_s(worker)
        (last, to_s), to_cpu_s = self.reached(total, worker), cpu_s(worker)
        return (last - first) / (to_s - from_s), (to_cpu_s - from_cpu_s) / (last - first)


def cpu_s(worker) -> float:
    return sum(psutil.Process(worker.pid).cpu_times()[:2])


def memory_bytes(worker) -> int:
    return psutil.Process(worker.pid).memory_info().rss


def table(*rows: Iterable[object]) -> None:
    lines = [list(map(str, row)) for row in rows]
    for line in (lines[0], ["---"] * len(lines[0]), *lines[1:]):
        print(f"| {' | '.join(line)} |", flush=True)
