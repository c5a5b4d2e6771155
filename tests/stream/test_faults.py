"""Workers and brokers are killed and paused; every reading must still count exactly once."""

import os
import random
import signal
from contextlib import ExitStack

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient

from stream_app.kafka.topics import ensure_topics
from stream_app.local.broker import LocalBroker
from tests.support import road
from tests.support.service import Service, free_port, wait_until
from tests.support.worker import assert_exact, start_worker, wait_ready

SHORT = "--session-timeout", "3s"
SEED = int(os.environ.get("FAULT_SEED", 0))


def pieces(sent, n):
    size = -(-len(sent) // n)
    return [sent[i : i + size] for i in range(0, len(sent), size)]


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def test_workers_and_their_broker_are_killed_paused_and_stopped(tmp_path, stack):
    broker = LocalBroker(free_port(), tmp_path / "kafka")
    stack.callback(broker.kill)
    service = Service(broker.address, tmp_path)
    stack.callback(service.close)
    workers = [start_worker(service, *SHORT, ready=False) for _ in range(2)]
    wait_until(lambda: "No Kafka broker answers" in workers[0].output())
    assert (workers[0].get("/healthz")[0], workers[0].get("/readyz")[0]) == (200, 503)
    broker.start()

    rng, sent = random.Random(SEED), road.messages(8, road.ALERTING_STEPS, SEED)
    faults = ["kill", "pause", "broker", "stop", "kill"]
    rng.shuffle(faults)
    for fault, piece in zip(faults, pieces(sent, len(faults)), strict=True):
        wait_until(lambda: [w.metric("partitions") * w.metric("ready") for w in workers] == [3, 3])
        rng.shuffle(workers)
        victim, other = workers
        # No wait follows, so the fault meets readings that are being routed or committed.
        service.send(piece, partitioner="consistent_random")
        if fault == "broker":
            broker.kill()
            broker.start()
        elif fault == "pause":
            victim.send_signal(signal.SIGSTOP)
            wait_until(lambda: other.metric("partitions") == 6)  # noqa: B023
            victim.send_signal(signal.SIGCONT)
        else:
            victim.send_signal(signal.SIGKILL if fault == "kill" else signal.SIGTERM)
            assert victim.wait(60) == (-signal.SIGKILL if fault == "kill" else 0)
            workers[0] = start_worker(service, *SHORT)
    assert_exact(service, sent)
    assert service.read("rejected") == []
    assert [worker.poll() for worker in workers] == [None, None]

    broker.kill()
    workers[0].send_signal(signal.SIGTERM)
    wait_until(lambda: workers[1].get("/readyz")[0] == 503)
    assert workers[0].wait(60) == 0
    assert all("Traceback" not in process.output() for process in service.processes)


def test_one_broker_in_three_is_lost(tmp_path, stack):
    ports = [(free_port(), free_port()) for _ in range(3)]
    properties = {
        "controller.quorum.voters": ",".join(f"{i}@127.0.0.1:{p[1]}" for i, p in enumerate(ports)),
        "offsets.topic.replication.factor": 3,
        "transaction.state.log.replication.factor": 3,
        "transaction.state.log.min.isr": 2,
    }
    brokers = [
        LocalBroker(port, tmp_path / f"k{i}", properties, node_id=i, controller_port=controller)
        for i, (port, controller) in enumerate(ports)
    ]
    for broker in brokers:
        stack.callback(broker.kill)
        broker.start(wait=False)
    for broker in brokers:
        broker.wait_ready()
    service = Service(",".join(broker.address for broker in brokers), tmp_path)
    stack.callback(service.close)
    admin = AdminClient(service.client)
    wait_until(lambda: len(admin.list_topics(timeout=60).brokers) == 3)
    worker = start_worker(service, "--partitions", 3)
    topics = admin.list_topics(timeout=60).topics
    changelog = topics[service.topic("internal.sensors-changelog")]
    assert [len(p.replicas) for p in changelog.partitions.values()] == [3, 3, 3]

    sent = road.messages(9, 300)
    before, after = pieces(sent, 2)
    service.send(before)
    brokers[topics["__transaction_state"].partitions[0].leader].kill()
    service.send(after)
    assert_exact(service, sent)
    assert worker.poll() is None

    wait_until(lambda: len(admin.list_topics(timeout=60).brokers) == 2)
    ensure_topics(service.settings(prefix="later", partitions=1), only=("later.readings",))
    later = wait_until(lambda: admin.list_topics(timeout=60).topics.get("later.readings"))
    assert len(later.partitions[0].replicas) == 3


def test_input_deleted_before_it_was_read_is_reported(service):
    flags = "--partitions", 1
    sent = road.messages(1, 30)
    worker = start_worker(service, *flags)
    service.send(sent[:10])
    service.messages("forecasts", 10)
    worker.end(60)
    service.send(sent[10:])
    admin = AdminClient(service.client)
    for future in admin.delete_records([TopicPartition(service.topic("readings"), 0, 17)]).values():
        future.result()
    worker = start_worker(service, *flags)
    assert_exact(service, sent[:10] + sent[17:])
    assert worker.metric("lost_messages_total") == 7
    assert "deleted 7 messages" in worker.output()


def test_a_group_whose_offsets_expired_goes_on_where_it_was(service):
    sent = road.messages(6, 40)
    worker = start_worker(service)
    service.send(sent[:120], partitioner="consistent_random")
    service.messages("forecasts", 120)
    worker.end(60)
    admin = AdminClient(service.client)
    admin.delete_consumer_groups([service.prefix])[service.prefix].result()
    service.send(sent[120:], partitioner="consistent_random")
    start_worker(service)
    assert_exact(service, sent)
    assert service.read("rejected") == []


SABOTAGE = """
import os, pathlib, time
from stream_app.pipeline.sensors import Sensors
process, once = Sensors.process, pathlib.Path(__file__).with_name("stalled")

def sabotaged(self, readings, *arguments):
    outcome = process(self, readings, *arguments)
    if any(reading.sensor_id == "poison" for reading in readings):
        raise ArithmeticError("a bug")
    if not once.exists():
        once.touch()
        time.sleep(3600)
    return outcome

Sensors.process = sabotaged
"""


def test_a_stall_and_a_bug_that_one_sensor_sets_off_are_survived(service, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SABOTAGE)
    flags = *SHORT, "--stall-timeout", "8s", "--partitions", 1
    worker = start_worker(service, *flags, env={"PYTHONPATH": str(tmp_path)})
    sent = road.messages(3, 40)
    service.send(sent[:60])
    wait_until(lambda: worker.get("/healthz")[0] == 503)
    service.messages("forecasts", 60)
    assert "No progress for 8 s" in worker.output()

    service.send([*sent[60:90], *road.messages(["poison"], 1), *sent[90:]])
    assert_exact(service, sent)
    assert [event["sensor_id"] for event in service.read("rejected")] == ["poison"]
    wait_ready(worker)
    wait_until(lambda: worker.metric("state_faults_total") == 1)
    assert worker.metric("recoveries_total") == 1
