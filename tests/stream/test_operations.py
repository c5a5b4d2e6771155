"""Untidy feeds, and what operators do to Kafka, on a real broker."""

import json
from datetime import datetime

from confluent_kafka import ConsumerGroupTopicPartitions, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource
from confluent_kafka.cimpl import NewPartitions, NewTopic

from stream_app.local.broker import LocalBroker
from tests.support import road
from tests.support.registry import Registry
from tests.support.service import Service, free_port, wait_until
from tests.support.worker import assert_exact, start_worker

TWO = "--partitions", 2


def done(service, call, *arguments):
    admin = AdminClient(service.client)
    return [future.result() for future in getattr(admin, call)(*arguments).values()]


def grow(service, names, count):
    done(service, "create_partitions", [NewPartitions(service.topic(n), count) for n in names])
    wait_until(lambda: all(len(service.partitions(name)) == count for name in names))


def refusal(service, *flags):
    ended = service.cli("run", *flags)
    assert (ended.returncode, "Traceback" in ended.stderr) == (2, False), ended.stderr
    return ended.stderr.splitlines()[-1]


def silent(service):
    return {alert["sensor_id"] for alert in service.read("alerts") if alert["reason"] == "silent"}


def test_untidy_readings_are_used_and_only_the_misdated_one_is_rejected(service):
    worker = start_worker(service, "--grace", "1s")
    swapped, jumping, gap = (road.messages([name], 12) for name in ("swapped", "jumping", "gap"))
    del gap[6]
    wrong = jumping[5] | {"timestamp": road.stamp(5 + 30 * 288)}
    service.send([*swapped[:3], *jumping[:3], *gap[:3]])
    service.messages("forecasts", 9)
    service.send(
        [swapped[4], swapped[3], *swapped[5:], *jumping[3:6], wrong, *jumping[6:], *gap[3:]]
    )
    assert_exact(service, swapped + jumping + gap)
    (event,) = service.read("rejected", 1)
    assert (event["reason"], json.loads(event["payload"])) == ("future", wrong)
    assert "Rejected a message as future: The timestamp 2026-04-01T00:25" in worker.output()


def test_intervals_are_found_and_json_in_a_registrys_frame_is_read(service):
    worker = start_worker(service)
    quarters = [{"sensor_id": "q", "timestamp": road.stamp(3 * n), "count": 300} for n in range(9)]
    hour = {"sensor_id": "h", "timestamp": road.stamp(0), "count": 1200, "interval_s": 3600}
    minutes = [
        hour | {"timestamp": road.stamp(n), "count": 100, "interval_s": 300} for n in range(12, 36)
    ]
    service.send(
        [
            (m["sensor_id"], b"\0\0\0\0\7" + json.dumps(m).encode())
            for m in (*quarters, hour, *minutes)
        ]
    )
    got = wait_until(
        lambda: len(events := service.read("forecasts")) >= 31 and road.by_sensor(events)
    )
    assert {(e["interval_s"], e["observed_veh_h"]) for e in got["q"] if e["sensor_ok"]} == {
        (900, 1200)
    }
    assert [e["interval_s"] for e in got["h"]] == [3600] + [300] * 24
    assert "come 900 s apart" in worker.output()


def test_silent_sensors_are_faulty_in_the_metrics(service):
    worker, sent = start_worker(service, *TWO), road.messages(6, 400)
    service.send(sent[:2280] + [m for m in sent[2280:] if m["sensor_id"] < "s3"])
    wait_until(lambda: worker.metric("sensors_by_state", state="faulty") == 3)
    assert worker.metric("sensors_by_state", state="ok") == worker.metric("sensor_ok") == 3
    assert silent(service) == {"s3", "s4", "s5"}


def test_the_readings_topic_grows_and_is_made_again_under_a_running_worker(service):
    worker, sent, name = (
        start_worker(service, *TWO),
        road.messages(20, 12),
        service.topic("readings"),
    )
    service.send(sent[:40])
    service.messages("forecasts", 40)
    grow(service, ["readings"], 5)
    service.send(sent[40:80])
    service.messages("forecasts", 80)
    done(service, "delete_topics", [name])
    wait_until(lambda: "has been deleted" in worker.output())
    done(service, "create_topics", [NewTopic(name, 3)])
    service.send(sent[80:120])
    service.messages("forecasts", 120)
    done(service, "delete_topics", [name])  # and this time before the worker notices
    done(service, "create_topics", [NewTopic(name, 3)])
    service.send(sent[120:200])
    service.messages("forecasts", 200)
    worker.end(60)
    start_worker(service, *TWO)
    service.send(sent[200:])
    assert_exact(service, sent)
    assert service.read("rejected") == []


def test_a_new_partitioner_and_reset_offsets_are_survived_but_more_partitions_are_refused(
    service,
):
    worker, sent = start_worker(service, *TWO), road.messages(10, 60)
    service.send(sent[:100], partitioner="consistent_random")
    service.messages("forecasts", 100)
    worker.end(60)
    starts = [TopicPartition(service.topic("readings"), p, 0) for p in (0, 1)]
    done(
        service,
        "alter_consumer_group_offsets",
        [ConsumerGroupTopicPartitions(service.prefix, starts)],
    )
    service.send(sent[100:300], partitioner="consistent_random")
    service.send(sent[300:])
    worker = start_worker(service)
    assert_exact(service, sent)
    assert (service.read("rejected"), "was set back" in worker.output()) == ([], True)
    worker.end(60)
    grow(
        service,
        [f"internal.{n}" for n in ("routed", "scores", "sensors-changelog", "alerts-changelog")],
        4,
    )
    assert "written for 2 partitions" in refusal(service)


def test_a_topic_with_the_wrong_cleanup_policy_is_refused_at_the_start(service):
    wrong = {"internal.sensors-changelog": "delete", "rejected": "compact"}
    topics = [NewTopic(service.topic(n), 6, config={"cleanup.policy": p}) for n, p in wrong.items()]
    done(service, "create_topics", topics)
    wait_until(lambda: all(map(service.partitions, wrong)))
    line = refusal(service)
    assert all(f"{name}: with cleanup.policy={policy}" in line for name, policy in wrong.items())


def test_a_record_that_kafka_will_never_take_ends_the_worker_in_one_line(service):
    worker = start_worker(service, *TWO)
    compact = ConfigEntry("cleanup.policy", "compact", incremental_operation=AlterConfigOpType.SET)
    topic = ConfigResource("topic", service.topic("rejected"), incremental_configs=[compact])
    done(service, "incremental_alter_configs", [topic])
    wait_until(lambda: service.send([b"junk"]) or worker.poll() is not None)
    assert (worker.poll(), "cleanup.policy=compact" in worker.output().splitlines()[-1]) == (
        2,
        True,
    )


def test_readings_behind_a_feeders_open_transaction_are_lag_and_not_silence(service):
    worker, sent = start_worker(service, *TWO), road.messages(20, 20)
    service.send(sent[:20])
    service.messages("forecasts", 20)
    hung = Producer(service.client | {"transactional.id": f"feeder-{service.prefix}"})
    hung.init_transactions(60)
    hung.begin_transaction()
    hung.produce(service.topic("readings"), b"never committed", partition=0)
    hung.flush(60)
    service.send(sent[20:])
    wait_until(lambda: worker.metric("lag_messages") + worker.metric("readings_total") == 401)
    assert worker.metric("lag_messages") > 100
    hung.abort_transaction(60)
    assert_exact(service, sent)
    assert silent(service) == set()


def test_a_backlog_on_a_dead_workers_partition_is_lag_and_not_silence(service):
    flags, sent = (*TWO, "--session-timeout", "8s"), road.messages(20, 20)
    dead, alive = start_worker(service, *flags), start_worker(service, *flags)
    wait_until(lambda: dead.metric("partitions") == alive.metric("partitions") == 1)
    service.send(sent[:20], partitioner="consistent_random")
    service.messages("forecasts", 20)
    dead.kill()
    service.send(sent[20:], partitioner="consistent_random")
    wait_until(lambda: alive.metric("lag_messages") > 100)
    assert_exact(service, sent)
    assert silent(service) == set()


def test_a_cluster_too_small_for_its_transaction_log_is_refused_in_one_line(tmp_path):
    defaults = {"transaction.state.log.replication.factor": 3}
    with LocalBroker(free_port(), tmp_path / "kafka", defaults) as broker:
        line = refusal(Service(broker.address, tmp_path))
    assert "set transaction.state.log.replication.factor to 1" in line


def test_avro_waits_for_a_registry_that_is_down_and_an_idle_rule_is_reported(service, tmp_path):
    (config := tmp_path / "a.toml").write_text('[[sensors]]\nmatch = "S*"\nmodel = "persistence"')
    sent = road.messages(2, 10)
    with Registry() as registry:
        write = registry.serializer()
        data = [
            {**m, "timestamp": datetime.fromisoformat(m["timestamp"]), "interval_s": 300}
            for m in sent
        ]
        framed = [(datum["sensor_id"], write(datum)[0]) for datum in data]
        registry.failure = 503
        worker = start_worker(service, *TWO, "--schema-registry", registry.url, "--config", config)
        service.send(framed)
        wait_until(lambda: "waits" in worker.output())
        assert service.read("forecasts") == []
        registry.failure = None
        assert_exact(service, sent)
    assert service.read("rejected") == []
    wait_until(lambda: "rule 1 (match = 'S*') matches none" in worker.output())
