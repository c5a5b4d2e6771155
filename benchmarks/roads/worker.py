"""A worker's throughput and memory with every sensor on a road, beside its own with flow alone.

    python -m benchmarks.roads.worker [ROUNDS]

Sensors and roads are warm, and simulated. All workers get the same backlog, speeds included.
"""

import random
import sys
from collections.abc import Iterator
from functools import cache

import numpy as np
from confluent_kafka import Producer

from benchmarks.stream import rig
from forecasters.calendar import Calendar
from forecasters.roads.intake import OBSERVATION
from forecasters.roads.model import RoadModel
from stream_app.agents.roads import PlansAtStart
from stream_app.kafka.routing import owner
from stream_app.kafka.topics import CHANGELOG, Topics, ensure_topics
from stream_app.roads.align import Aligner
from stream_app.roads.queues import QueueTracker
from stream_app.roads.stage import SavedRoad
from stream_app.settings import Settings
from stream_app.state import records
from stream_app.state.parts import Parts
from tests.support import motorway
from tests.support.road import START_S
from tests.support.service import Service, wait_until
from tests.support.worker import start_worker

ROUNDS, SENSORS, STEPS = 3, 2000, 100
MANY_SENSORS, FEW_STEPS = 10_000, 30
FLOW_ALONE = 0  # in place of a road's sensors
LENGTHS = FLOW_ALONE, 5, 20, 500


def km_h(step: int, sensor: int) -> float:
    """Each morning has a queue on every 20 km."""
    return motorway.rush_hour(step, sensor % 20)


@cache
def taught(length: int) -> bytes:
    """The memory of a road whose history is full."""
    steps = np.arange(rig.WARM_STEPS - 9 * motorway.DAY, rig.WARM_STEPS)
    seen = np.full((len(steps), length), np.nan, OBSERVATION)
    noise = np.random.default_rng(0).normal(1, 0.03, (2, *seen.shape))
    seen["km_h"] = noise[0] * [[km_h(step, s) for s in range(length)] for step in steps]
    seen["veh_h"] = noise[1] * (1800 - 1080 * np.cos(2 * np.pi * steps / motorway.DAY))[:, None]
    model = RoadModel(np.arange(float(length)), np.full(length, np.nan), 300, 12)
    model.step(START_S + 300 * steps, seen, Calendar())
    return model.dump()


def store_warm_roads(service: Service, sensors: int, length: int) -> str:
    """Returns the roads file."""
    rows = [f"s{i},R{i // length},{i % length}" for i in range(sensors)]
    (file := service.folder / "roads.csv").write_text("\n".join(["sensor_id,road,km", *rows]))
    changelog = Topics(service.prefix).changelog("roads")
    ensure_topics(service.settings(), specs={changelog: CHANGELOG})
    producer = Producer(service.client | {"compression.type": "lz4"})
    for key, plan in PlansAtStart()(Settings(roads=str(file))).main_lines.items():
        saved = SavedRoad(plan, Aligner(), QueueTracker(), 300, taught(length))
        record = records.SENSOR + key.encode(), records.Snapshot.write(0, records.pack(saved))
        for part_key, part in Parts().split([record]):
            producer.produce(changelog, part, part_key, owner(key, rig.PARTITIONS))
        producer.flush()
    return str(file)


def readings(sensors: int, steps: int) -> Iterator[tuple[bytes, bytes]]:
    rng = random.Random(0)
    for n, (key, value) in enumerate(rig.readings(sensors, 0, steps)):
        speed = km_h(*divmod(n, sensors)) * rng.gauss(1, 0.03)
        yield key, b'%b,"speed_km_h":%.1f}' % (value[:-1], speed)


def measure(sensors: int, steps: int, length: int) -> tuple[float, int]:
    """CPU seconds a reading, and bytes of memory at the end."""
    with rig.local_service() as service:
        rig.store_warm(service, sensors)
        flags = ("--roads", store_warm_roads(service, sensors, length)) if length else ()
        rig.publish(service, rig.feeder(service), readings(sensors, steps))
        worker = start_worker(service, *flags)
        output = rig.Output(service, "speeds" if length else "forecasts")
        _, cpu_s = output.rate(sensors * steps, worker)
        wait_until(lambda: worker.metric("readings_total") == sensors * steps)
        assert worker.metric("road_readings_left_out_total") == 0
        return cpu_s, rig.memory_bytes(worker)


def name(length: int) -> str:
    return f"roads of {length} sensors" if length else "flow alone"


def report(rounds: int) -> None:
    found = [{n: measure(SENSORS, STEPS, n) for n in LENGTHS} for _ in range(rounds)]
    rows = []
    for n in LENGTHS:
        cpu_s, few_bytes = np.median([one[n] for one in found], axis=0)
        ratio = np.median([one[FLOW_ALONE][0] / one[n][0] for one in found])
        many_bytes = measure(MANY_SENSORS, FEW_STEPS, n)[1]
        each_kb = (many_bytes - few_bytes) / (MANY_SENSORS - SENSORS) / 1000
        sizes = f"{few_bytes / 1e6:,.0f}", f"{many_bytes / 1e6:,.0f}", f"{each_kb:.0f}"
        rows.append((name(n), f"{cpu_s * 1e6:.0f}", f"{ratio:.2f}", *sizes))
        print(*rows[-1], file=sys.stderr)
    heads = "worker", "CPU µs a reading", "share of the throughput", f"MB, {SENSORS:,} sensors"
    rig.table((*heads, f"MB, {MANY_SENSORS:,}", "KB a further sensor"), *rows)


if __name__ == "__main__":
    report(int(sys.argv[1]) if sys.argv[1:] else ROUNDS)
