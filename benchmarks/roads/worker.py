"""A worker's throughput and memory with every sensor on a road, beside its own with flow alone.

    python -m benchmarks.roads.worker [throughput|memory]

Sensors and roads are warm, and simulated. All workers get the same backlog, speeds included.
"""

import random
import statistics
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


def measure(sensors: int, steps: int, length: int) -> tuple[float, float, int]:
    """Readings a second, CPU seconds a reading, and bytes of memory at the end."""
    with rig.local_service() as service:
        rig.store_warm(service, sensors)
        flags = ("--roads", store_warm_roads(service, sensors, length)) if length else ()
        rig.publish(service, rig.feeder(service), readings(sensors, steps))
        worker = start_worker(service, *flags)
        output = rig.Output(service, "speeds" if length else "forecasts")
        rate, cpu_s = output.rate(sensors * steps, worker)
        wait_until(lambda: worker.metric("readings_total") == sensors * steps)
        assert worker.metric("road_readings_left_out_total") == 0
        return rate, cpu_s, rig.memory_bytes(worker)


def name(length: int) -> str:
    return f"roads of {length} sensors" if length else "flow alone"


def throughput() -> None:
    rounds = [{n: measure(SENSORS, STEPS, n) for n in LENGTHS} for _ in range(ROUNDS)]
    rows = [
        (
            name(n),
            f"{statistics.median(found[n][0] for found in rounds):,.0f}",
            f"{statistics.median(found[n][1] for found in rounds) * 1e6:.0f}",
            f"{statistics.median(found[FLOW_ALONE][1] / found[n][1] for found in rounds):.2f}",
        )
        for n in LENGTHS
    ]
    rig.table(("worker", "readings/s", "CPU µs a reading", "throughput for a CPU second"), *rows)


def memory() -> None:
    """What each further sensor takes."""
    rows = []
    for length in LENGTHS:
        few = measure(SENSORS, STEPS, length)[2]
        many = measure(MANY_SENSORS, FEW_STEPS, length)[2]
        each_kb = (many - few) / (MANY_SENSORS - SENSORS) / 1000
        rows.append((name(length), f"{few / 1e6:,.0f}", f"{many / 1e6:,.0f}", f"{each_kb:.0f}"))
    heads = (
        "worker",
        f"MB with {SENSORS:,} sensors",
        f"with {MANY_SENSORS:,}",
        "KB a further sensor",
    )
    rig.table(heads, *rows)


if __name__ == "__main__":
    for part in (throughput, memory):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
