"""Readings a second through one worker with a backlog, beside its peers. The median of 3 rounds."""

import statistics
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

from benchmarks.stream import rig
from stream_app.local.processes import Child
from stream_app.state.records import pack
from tests.support.service import clean_environment
from tests.support.worker import start_worker

SENSORS, ROUNDS = 2000, 3
# Each gets a folder of its own: quix pins an older confluent-kafka, and Faust's own driver needs
# an older aiokafka.
NEEDS = {"quix": "quixstreams==3.28.1", "plain_faust": "aiokafka==0.14.0"}


def roadcast(steps: int, partitioner: str = "murmur2_random"):
    with rig.local_service() as service:
        rig.store_warm(service, SENSORS)
        rig.publish(service, rig.feeder(service, partitioner), rig.readings(SENSORS, 0, steps))
        worker = start_worker(service, ready=False)
        with scraping(worker):
            return rig.Output(service).rate(SENSORS * steps, worker)


@contextmanager
def scraping(worker):
    """Every 5 s, three times as often as Prometheus usually does."""
    done = threading.Event()

    def scrape() -> None:
        while not done.wait(5):
            worker.get("/metrics")

    threading.Thread(target=scrape, daemon=True).start()
    yield
    done.set()


def peer(name: str, steps: int):
    folder = Path("build", name).absolute()
    if name in NEEDS and not folder.exists():
        pip = sys.executable, "-m", "pip", "install", "--quiet", "--no-warn-conflicts"
        subprocess.run([*pip, "--target", folder, NEEDS[name]], check=True)
    environment = {"PYTHONPATH": str(folder)}
    with rig.local_service() as service:
        warm, teachers = service.folder / "warm", rig.taught()[0]
        warm.write_bytes(
            pack({f"s{i}": teachers.save(f"s{i % rig.TEACHERS}") for i in range(SENSORS)})
        )
        rig.publish(service, rig.feeder(service), rig.readings(SENSORS, 0, steps))
        module = f"benchmarks.stream.peers.{name}"
        command = [sys.executable, "-m", module, service.broker, service.prefix, str(warm)]
        worker = Child(command, service.folder / "peer.log", clean_environment(**environment))
        service.processes.append(worker)
        return rig.Output(service).rate(SENSORS * steps, worker)


def main() -> None:
    workers = {
        "roadcast": lambda: roadcast(150),
        "roadcast, librdkafka's partitioner": lambda: roadcast(150, "consistent_random"),
        "Faust, an event at a time": lambda: peer("plain_faust", 5),
        "quix-streams, exactly once": lambda: peer("quix", 12),
        "confluent-kafka alone": lambda: peer("bare", 400),
    }
    chosen = {n: run for n, run in workers.items() if n in sys.argv[1:] or len(sys.argv) == 1}
    rounds = [{name: run() for name, run in chosen.items()} for _ in range(ROUNDS)]
    rates = {name: sorted(found[name][0] for found in rounds) for name in chosen}
    ours = statistics.median(next(iter(rates.values())))
    rig.table(
        ("worker", "readings/s", "range", "CPU µs a reading", "roadcast's ratio to it"),
        *(
            (
                name,
                f"{statistics.median(rate):,.0f}",
                f"{rate[0]:,.0f} to {rate[-1]:,.0f}",
                f"{statistics.median(found[name][1] for found in rounds) * 1e6:.0f}",
                f"{ours / statistics.median(rate):.2f}",
            )
            for name, rate in rates.items()
        ),
    )


if __name__ == "__main__":
    main()
