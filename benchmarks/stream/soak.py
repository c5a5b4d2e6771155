"""Memory and changelog size under a steady load. The argument is the minutes to run (30)."""

import sys
import time

from benchmarks.stream import rig
from tests.support.service import wait_until
from tests.support.worker import start_worker

SENSORS = 2000  # each reports once a second, so 30 minutes are six days of event time


def main(minutes: int) -> None:
    rows = []
    with rig.local_service() as service:
        rig.store_warm(service, SENSORS)
        producer, worker = rig.feeder(service), start_worker(service)
        started_s, steps = time.monotonic(), 60 * minutes
        for step in range(steps):
            rig.publish(service, producer, rig.readings(SENSORS, step, 1))
            time.sleep(max(started_s + step + 1 - time.monotonic(), 0))
            if (step + 1) % (steps // 6) == 0:
                files = (service.folder / "kafka" / "topics").glob("*-changelog-*/*.log")
                sizes = rig.memory_bytes(worker), sum(map(size_bytes, files))
                done = f"{(step + 1) / 60:.0f}", f"{worker.metric('forecasts_total'):,.0f}"
                rows.append((*done, *(f"{size / 1e6:.0f}" for size in sizes)))
        wait_until(lambda: worker.metric("forecasts_total") == SENSORS * steps)
        recoveries = worker.metric("recoveries_total")
    rig.table(("minute", "forecasts", "worker's memory, MB", "changelogs on disk, MB"), *rows)
    print(f"\nRecoveries: {recoveries:.0f}.")


def size_bytes(file) -> int:
    try:
        return file.stat().st_size
    except FileNotFoundError:  # just compacted
        return 0


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30)
