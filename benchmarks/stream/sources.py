"""`--source` on 1,000 topics, one a sensor: a backlog, then a topic that is created later."""

import time

from confluent_kafka.admin import AdminClient, NewTopic

from benchmarks.stream import rig
from tests.support.service import wait_until
from tests.support.worker import start_worker

TOPICS, STEPS = 1000, 100


def main() -> None:
    with rig.local_service() as service:
        admin, producer = AdminClient(service.client), rig.feeder(service)

        def publish(pairs: list[tuple[bytes, bytes]]) -> None:
            topics = [NewTopic(f"loop.{key.decode()}", 1) for key in dict(pairs)]
            for future in admin.create_topics(topics, request_timeout=120).values():
                future.result()
            for key, value in pairs:
                producer.produce(f"loop.{key.decode()}", value)
            producer.flush()

        def seconds_until(forecasts: int, since_s: float) -> str:
            wait_until(lambda: worker.metric("forecasts_total") == forecasts)
            return f"{time.monotonic() - since_s:.1f}"

        publish(list(rig.readings(TOPICS, 0, STEPS)))
        started_s = time.monotonic()
        worker = start_worker(service, "--source", r"loop\..*")
        backlog = seconds_until(TOPICS * STEPS, started_s)
        started_s = time.monotonic()
        publish(list(rig.readings(TOPICS + 1, STEPS, 1))[-1:])
        new = seconds_until(TOPICS * STEPS + 1, started_s)
        rig.table(
            ("topics", f"start, and {TOPICS * STEPS:,} readings, s", "a new topic, s", "rejected"),
            (f"{TOPICS:,}", backlog, new, f"{worker.metric('rejected_total'):.0f}"),
        )


if __name__ == "__main__":
    main()
