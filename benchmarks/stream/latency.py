"""From a reading's `produce` to a read_committed subscriber: at a steady rate, and in a burst."""

import multiprocessing
import time

import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from benchmarks.stream import rig
from tests.support.worker import start_worker

RATE, SENSORS, SECONDS, SETTLING_S = 1000, 1000, 40, 10
BURST, BURSTS = 20_000, 6


def subscribe(client, topic, total, results) -> None:
    """Sends back when each sensor's forecasts came. A process, so as not to delay the feeder."""
    config = {"group.id": "bench", "enable.auto.commit": False, "fetch.wait.max.ms": 100}
    consumer = Consumer(client | config | {"fetch.queue.backoff.ms": 5})
    consumer.assign([TopicPartition(topic, p, OFFSET_BEGINNING) for p in range(rig.PARTITIONS)])
    results.send("ready")
    seen: dict[bytes, list[float]] = {}
    while total:
        if first := consumer.poll(1):
            messages, now_s = [first, *consumer.consume(10_000, 0)], time.time()
            for message in messages:
                seen.setdefault(message.key(), []).append(now_s)
            total -= len(messages)
    results.send(seen)


def delays_s(sensors: int, steps: int, partitioner: str, feed) -> np.ndarray:
    """[step, sensor]. `feed` sends the readings and returns when it sent each."""
    with rig.local_service() as service:
        rig.store_warm(service, sensors)
        start_worker(service)
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        arguments = service.client, service.topic("forecasts"), sensors * steps, theirs
        context.Process(target=subscribe, args=arguments, daemon=True).start()
        ours.recv()
        pairs = list(rig.readings(sensors, 0, steps))
        sent_s = feed(service, rig.feeder(service, partitioner), pairs)
        seen = ours.recv()
    seen_s = np.array([seen[b"s%d" % i] for i in range(sensors)]).T
    return seen_s - np.reshape(sent_s, (steps, sensors))


def steadily(service, producer, pairs) -> list[float]:
    start_s, sent_s, topic = time.time(), [], service.topic("readings")
    for n, (key, value) in enumerate(pairs):
        if n % 5 == 0:
            time.sleep(max(start_s + n / RATE - time.time(), 0))
        sent_s.append(time.time())
        producer.produce(topic, value, key)
    producer.flush()
    return sent_s


def in_bursts(service, producer, pairs) -> list[float]:
    sent_s = []
    for start in range(0, len(pairs), BURST):
        sent_s += [time.time()] * BURST
        rig.publish(service, producer, pairs[start : start + BURST])
        time.sleep(4)
    return sent_s


def main() -> None:
    rows = []
    for name, partitioner in (("Java's", "murmur2_random"), ("librdkafka's", "consistent_random")):
        steady = delays_s(SENSORS, SECONDS * RATE // SENSORS, partitioner, steadily)
        p50, p99 = np.percentile(steady[SETTLING_S * RATE // SENSORS :], [50, 99]) * 1000
        bursts = delays_s(BURST, BURSTS, partitioner, in_bursts).max(axis=1)
        done = f"{np.median(bursts):.2f} ({bursts.max():.2f})"
        rows.append((name, f"{p50:.0f}", f"{p99:.0f}", done))
    burst = f"burst of {BURST:,}: median (worst), s"
    rig.table(("partitioner", f"p50 at {RATE:,}/s, ms", "p99, ms", burst), *rows)


if __name__ == "__main__":
    main()
