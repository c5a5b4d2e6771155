"""From starting a worker again to a committed forecast for each of 10,000 warm sensors."""

import signal
import time

from benchmarks.stream import rig
from tests.support.service import wait_until
from tests.support.worker import start_worker

SENSORS = 10_000
STEPS = 60  # enough for a full journal, and for snapshots that compaction has yet to remove


def main() -> None:
    rows = []
    with rig.local_service() as service:
        rig.store_warm(service, SENSORS)
        producer, worker = rig.feeder(service), start_worker(service)
        rig.publish(service, producer, rig.readings(SENSORS, 0, STEPS))
        wait_until(lambda: worker.metric("forecasts_total") == SENSORS * STEPS)
        for step, how in enumerate((signal.SIGTERM, signal.SIGKILL), STEPS):
            worker.send_signal(how)
            ending_s = time.monotonic()
            worker.wait()
            started_s = time.monotonic()
            worker = start_worker(service, ready=False)
            rig.publish(service, producer, rig.readings(SENSORS, step, 1))
            while f"\nroadcast_forecasts_total {SENSORS}.0" not in worker.get("/metrics")[1]:
                time.sleep(0.25)
            times_s = started_s - ending_s, time.monotonic() - started_s
            restore_s = worker.metric("last_restore_seconds")
            rows.append((how.name, *(f"{s:.1f}" for s in (*times_s, restore_s))))
    rig.table(("ended by", "ends in, s", "all forecast again in, s", "of which restore, s"), *rows)


if __name__ == "__main__":
    main()
