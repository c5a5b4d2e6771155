"""The real Kafka that tests and benchmarks run on."""

import os
from contextlib import closing, contextmanager

from stream_app.local.broker import LocalBroker
from stream_app.local.ports import free_port


@contextmanager
def any_broker(folder):
    """The address in ROADCAST_TEST_BROKER, else of a container, else of the local broker."""
    if address := os.environ.get("ROADCAST_TEST_BROKER"):
        yield address
    elif _docker_answers():
        from testcontainers.community.kafka import KafkaContainer

        container = (
            KafkaContainer()
            .with_kraft()
            .with_env("KAFKA_GROUP_MIN_SESSION_TIMEOUT_MS", "1000")
            .with_env("KAFKA_TRANSACTION_ABORT_TIMED_OUT_TRANSACTION_CLEANUP_INTERVAL_MS", "1000")
            .with_env("KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS", "1")
            .with_env("KAFKA_NUM_PARTITIONS", "6")
        )
        with container:
            yield container.get_bootstrap_server()
    else:
        broker = LocalBroker(free_port(), folder).start()
        try:
            yield broker.address
        finally:
            broker.kill()  # its data is thrown away


def _docker_answers():
    import docker

    try:
        with closing(docker.from_env(timeout=5)) as client:
            return client.ping()
    except (docker.errors.DockerException, OSError):
        return False
