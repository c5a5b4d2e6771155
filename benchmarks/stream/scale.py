"""Cost, memory, changelog and a scrape at 1,000 to 100,000 sensors. Needs 8 GB of disk and RAM."""

import time

from benchmarks.stream import rig
from tests.support.service import wait_until
from tests.support.worker import start_worker

READINGS = 500_000


def measure(sensors: int, empty_bytes: int) -> tuple[str, ...]:
    with rig.local_service() as service:
        rig.store_warm(service, sensors)
        rig.publish(service, rig.feeder(service), rig.readings(sensors, 0, READINGS // sensors))
        worker = start_worker(service)
        rate, cpu_s = rig.Output(service).rate(READINGS, worker)
        wait_until(lambda: worker.metric("readings_total") == READINGS)
        started_s = time.monotonic()
        worker.get("/metrics")
        scrape_s = time.monotonic() - started_s
        return (
            f"{sensors:,}",
            f"{rate:,.0f}",
            f"{cpu_s * 1e6:.0f}",
            f"{rig.memory_bytes(worker) / 1e6:,.0f}",
            f"{(rig.memory_bytes(worker) - empty_bytes) / sensors / 1000:.0f}",
            f"{worker.metric('changelog_bytes_total') / READINGS:,.0f}",
            f"{worker.metric('last_restore_seconds'):.1f}",
            f"{scrape_s * 1000:.0f}",
        )


def main() -> None:
    with rig.local_service() as service:  # the same backlog, with next to no state
        rig.publish(service, rig.feeder(service), rig.readings(10, 0, READINGS // 10))
        worker = start_worker(service)
        rig.Output(service).reached(READINGS, worker)
        empty_bytes = rig.memory_bytes(worker)
    rig.table(
        (
            "sensors", "readings/s", "CPU µs a reading", "memory, MB", "KB a sensor",
            "changelog bytes a reading", "restore, s", "scrape, ms",
        ),
        *(measure(sensors, empty_bytes) for sensors in (1000, 10_000, 100_000)),
    )  # fmt: skip
    print(f"\nKB a sensor is above the {empty_bytes / 1e6:.0f} MB of a worker with ten sensors.")


if __name__ == "__main__":
    main()
