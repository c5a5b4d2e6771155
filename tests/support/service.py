"""Start `roadcast` processes, and talk to them as an outside Kafka client would."""

import json
import os
import subprocess
import time
import uuid

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient

from stream_app.local.ports import free_port
from stream_app.local.processes import Child, roadcast
from stream_app.settings import load

__all__ = ["Service", "clean_environment", "free_port", "wait_until"]

# Only a failing test waits this long. A first run compiles the kernels.
PATIENCE_S = int(os.environ.get("TEST_PATIENCE_S", 180))


def wait_until(condition, timeout_s=PATIENCE_S, what=None):
    """The first true value of `condition()`."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"no {what or condition} after {timeout_s} s"
        time.sleep(0.05)
    return value


def clean_environment(**more):
    """This process's variables, without the developer's own roadcast settings."""
    return {k: v for k, v in os.environ.items() if not k.startswith("ROADCAST_")} | more


def _environment(more):
    return clean_environment(**{"ROADCAST_METRICS_PORT": "0", **(more or {})})


class Service:
    """A topic prefix of its own on a broker, and the processes that work on it."""

    def __init__(self, broker, folder):
        self.broker, self.folder = broker, folder
        self.prefix = f"t{uuid.uuid4().hex[:8]}"
        self.client = {"bootstrap.servers": broker, "log_level": 0}
        self.processes = []

    def topic(self, name):
        return f"{self.prefix}.{name}"

    def settings(self, **flags):
        """Flags are named as in the TOML file, such as interval="1min"."""
        return load({"broker": self.broker, "prefix": self.prefix, **flags}, environ={})

    def command(self, name, *flags):
        """A command line. Flags given here come last, and so override those of the service."""
        where = "--broker", self.broker, "--prefix", self.prefix
        return roadcast(name, *where, *map(str, flags))

    def start(self, name, *flags, env=None):
        """A Popen that also has `.output()` and `.end(grace_s)`. Metrics are off unless asked."""
        log = self.folder / f"{self.prefix}-{len(self.processes)}-{name}.log"
        self.processes.append(Child(self.command(name, *flags), log, _environment(env)))
        return self.processes[-1]

    def cli(self, name, *flags, env=None, **run):
        return subprocess.run(
            self.command(name, *flags),
            capture_output=True,
            env=_environment(env),
            **{"text": True, "timeout": PATIENCE_S, **run},
        )

    def partitions(self, name):
        """Waits for the topic. Asking for it by name would create it."""
        admin = AdminClient(self.client)

        def found():
            topic = admin.list_topics(timeout=PATIENCE_S).topics.get(self.topic(name))
            return topic and sorted(topic.partitions)

        return wait_until(found, what=f"topic {name}")

    def send(self, readings, topic="readings", keyed=True, **producer_config):
        """Dicts go as JSON, keyed by sensor or ramp; bytes as they are; or (key, bytes) pairs."""
        config = {"enable.idempotence": True, "partitioner": "murmur2_random"}
        config |= {key.replace("_", "."): value for key, value in producer_config.items()}
        producer = Producer({**self.client, "queue.buffering.max.messages": 0, **config})
        errors = []
        for reading in readings:
            if isinstance(reading, dict):
                name = reading.get("ramp_id", reading.get("sensor_id"))
                key = str(name) if keyed and name is not None else None
                value = json.dumps(reading)
            else:
                key, value = reading if isinstance(reading, tuple) else (None, reading)
            producer.produce(
                self.topic(topic), value, key, on_delivery=lambda e, _: errors.append(e)
            )
        assert producer.flush(PATIENCE_S) == 0
        assert not any(errors), next(filter(None, errors))

    def messages(self, name, at_least=0, timeout_s=PATIENCE_S):
        """All committed messages of a topic, once there are `at_least`: a surplus shows too."""
        partitions = self.partitions(name)
        config = {
            "group.id": "tests",
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "isolation.level": "read_committed",
            "fetch.wait.max.ms": 50,
        }
        consumer = Consumer(self.client | config)
        consumer.assign([TopicPartition(self.topic(name), p, OFFSET_BEGINNING) for p in partitions])
        found, unread = [], set(partitions)
        deadline_s = time.monotonic() + timeout_s
        try:
            while unread or len(found) < at_least:
                assert time.monotonic() < deadline_s, f"{len(found)} of {at_least} in {name}"
                for message in consumer.consume(5000, 0.05):
                    if not message.error():
                        found.append(message)
                        unread.add(message.partition())
                    elif message.error().code() == KafkaError._PARTITION_EOF:
                        unread.discard(message.partition())
        finally:
            consumer.close()
        return found

    def read(self, name, at_least=0, timeout_s=PATIENCE_S):
        return [json.loads(m.value()) for m in self.messages(name, at_least, timeout_s)]

    def close(self):
        """Ends the processes and prints their logs, which pytest shows if the test failed."""
        for process in self.processes:
            process.end()
            print(f"--- {process.log}\n{process.output()[-4000:]}")
