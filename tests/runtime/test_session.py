"""The real app in a real session, with its recovery and writer, on Kafka in memory."""

import random
import time

import pytest
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from stream_app.agents import forecasting
from stream_app.errors import UserError
from stream_app.kafka.offsets import TP
from stream_app.kafka.routing import owner
from stream_app.runtime.topic_poller import TopicReplaced
from stream_app.settings import Settings
from tests.support import road
from tests.support.memory_kafka import start

READINGS = "roadcast.readings"


def assert_exact(kafka, sent):
    for name, due in road.expected(Settings(), sent).items():
        assert road.by_sensor(kafka.events(f"roadcast.{name}")) == due, name
    assert kafka.events("roadcast.rejected") == []


@pytest.mark.parametrize("seed", range(2))
def test_failed_commits_and_kills_at_random_change_no_event(kafka, seed):
    rng, sent, worker = random.Random(seed), road.messages(4, road.ALERTING_STEPS), start(kafka)
    rest = sent
    while rest:
        size = rng.choice([1, 4, 30, 200])
        kafka.send(rest[:size], partition=1)  # some are on another worker's partition
        rest = rest[size:]
        if rng.random() < 0.1:
            kafka.commit_errors.append(KafkaError(KafkaError._FENCED))
            with pytest.raises(KafkaException):
                worker.settle()
        if rng.random() < 0.1 or worker.status.totals()[0]["transactions", "failed"]:
            worker = start(kafka)
        worker.settle(1)
    worker.settle()
    assert_exact(kafka, sent)
    assert kafka.events("roadcast.alerts")


def test_a_usual_transaction_writes_only_the_events_and_one_changelog(kafka):
    worker = start(kafka)
    kafka.send(road.messages(6, 1), partition=0)
    worker.settle(1)
    written = {tp.topic.removeprefix("roadcast.") for tp in kafka.transactions[-1]}
    assert written == {"forecasts", "volatility", "internal.sensors-changelog"}


def test_a_table_maps_sensor_ids_to_their_state(kafka):
    worker = start(kafka)
    kafka.send(road.messages(["a", "b"], 5))
    worker.settle()
    sensors, open_alerts = worker.module.sensors, worker.module.open_alerts
    assert (sorted(sensors), sensors["a"]["readings"], open_alerts["b"]) == (["a", "b"], 5, [])
    assert ("c" in sensors, sensors.get("c")) == (False, None)


def test_records_from_other_workers_are_not_overtaken_after_a_takeover(kafka):
    name = next(name for name in "abcdef" if owner(name, 2) == 0)
    sent, worker = road.messages([name], 6), start(kafka, tasks=[1], grace="0s")
    kafka.send(sent[:3], partition=1)
    worker.settle()
    assert kafka.events("roadcast.forecasts") == []
    kafka.send(sent[3:], partition=1)
    worker.consumer.rebalance([0, 1])
    worker.settle()
    assert_exact(kafka, sent)


def test_a_rebalance_restores_only_what_another_worker_has_touched(kafka):
    sent, worker = road.messages(6, 6), start(kafka)
    kafka.send(sent[:12])
    worker.settle()
    worker.consumer.rebalance([0, 1])
    worker.settle()
    assert kafka.restored == 0
    other = start(kafka, tasks=[1])
    kafka.send(sent[12:24])
    other.settle()
    kept = worker.module.sensors.shards[0]
    worker.session._held = None  # it was paused, and has nothing uncommitted
    worker.consumer.rebalance([0, 1])
    kafka.send(sent[24:])
    worker.settle()
    assert worker.module.sensors.shards[0] is kept
    assert_exact(kafka, sent)


def test_a_worker_that_lost_its_tasks_commits_nothing_and_the_new_one_fences_it(kafka):
    zombie = start(kafka)
    kafka.opened.clear()
    start(kafka)
    assert sorted(kafka.opened) == ["roadcast-0", "roadcast-1"]
    kafka.send(road.messages(2, 1))
    with pytest.raises(KafkaException, match="ILLEGAL_GENERATION"):
        zombie.settle()
    assert kafka.events("roadcast.forecasts") == []


def test_a_commit_is_resumed_after_an_error_that_may_pass(kafka):
    sent, worker = road.messages(2, 2), start(kafka)
    kafka.send(sent)
    kafka.commit_errors.append(KafkaError(KafkaError._TIMED_OUT, retriable=True))
    worker.settle()
    assert_exact(kafka, sent)


@pytest.mark.parametrize("stale", [False, True])
def test_state_that_was_loaded_before_the_assignment_is_used_only_if_it_is_current(kafka, stale):
    sent, old = road.messages(6, 6), start(kafka)
    kafka.send(sent[:12])
    old.settle()
    new = start(kafka, tasks="later")
    new.session._preload_at_s = 0
    new.settle()
    assert kafka.restored
    kafka.send(sent[12:24])
    old.settle(5 * stale)
    before = kafka.restored
    new.consumer.rebalance([0, 1])
    kafka.send(sent[24:])
    new.settle()
    assert (kafka.restored > before) == stale
    assert_exact(kafka, sent)


def test_nothing_is_loaded_in_advance_where_workers_shared_the_tasks(kafka):
    old = start(kafka, tasks=[0])
    kafka.send(road.messages(6, 2), partition=0)
    old.settle()
    new = start(kafka, tasks="later")
    new.session._preload_at_s = 0
    new.settle()
    assert kafka.transactions and not kafka.restored


def test_offsets_set_back_repeat_nothing_and_offsets_set_forward_skip(kafka):
    sent, worker = road.messages(["a"], 9), start(kafka, partitions=1, grace="0s")
    kafka.send(sent[:3])
    worker.settle()
    kafka.offsets["roadcast"][TP(READINGS, 0)] = TopicPartition(READINGS, 0, 0)
    start(kafka, partitions=1, grace="0s")
    kafka.send(sent[3:])
    kafka.offsets["roadcast"][TP(READINGS, 0)] = TopicPartition(READINGS, 0, 5)
    start(kafka, partitions=1, grace="0s")
    assert_exact(kafka, sent[:3] + sent[5:])


def test_messages_from_the_middle_of_a_topic_that_was_made_again_are_not_committed(kafka):
    sent, worker = road.messages(["a"], 9), start(kafka, partitions=1)
    kafka.send(sent[:3])
    worker.settle()
    kafka.create(READINGS, 1)
    kafka.send(sent[3:])
    worker.session._poller._confirmed_s.clear()
    with pytest.raises(TopicReplaced):
        worker.settle()
    start(kafka, partitions=1)
    assert_exact(kafka, sent)


def test_topics_without_ids_keep_their_offsets_apart(kafka):
    start(kafka)
    kafka.topics = {name: info._replace(id="") for name, info in kafka.topics.items()}
    sent, worker = road.messages(6, 6), start(kafka, tasks=[1])
    kafka.send(sent[:18], partition=1)
    worker.settle()
    kafka.offsets.clear()
    kafka.send(sent[18:], partition=1)
    start(kafka).settle()
    assert_exact(kafka, sent)


def test_source_topics_of_one_partition_are_shared_out(kafka):
    for n in range(12):
        kafka.create(f"loop.{n}", 1)
    workers = [start(kafka, tasks=[task], source=r"loop\.\d+") for task in (0, 1)]
    read = [{tp for tp in w.session._reading if tp.topic.startswith("loop")} for w in workers]
    assert (len(read[0] | read[1]), read[0] & read[1]) == (12, set())
    assert min(map(len, read)) >= 3


@pytest.mark.parametrize("forget_offsets", [False, True])
def test_state_for_another_partition_count_is_refused_with_the_way_out(kafka, forget_offsets):
    start(kafka)
    kafka.topics = {name: info._replace(partitions=4) for name, info in kafka.topics.items()}
    if forget_offsets:
        kafka.offsets.clear()
    with pytest.raises(UserError, match=r"written for 2 partitions.*state export"):
        start(kafka, tasks=[1] if forget_offsets else [3], partitions=4)


def test_a_held_reading_survives_a_kill_and_is_released_by_the_timer(kafka, monkeypatch):
    sent, worker = road.messages(["a"], 6), start(kafka)
    del sent[3]
    kafka.send(sent)
    worker.settle()
    worker = start(kafka)
    assert len(kafka.events("roadcast.forecasts")) == 3
    later_s = time.time() + 11
    monkeypatch.setattr(time, "time", lambda: later_s)
    worker.settle()
    start(kafka)
    assert_exact(kafka, sent)


def test_what_is_held_is_bounded(kafka, monkeypatch):
    monkeypatch.setattr(forecasting, "_HELD_BYTES", 20_000)
    sent, worker = road.messages(8, 200), start(kafka, partitions=1, grace="1h")
    del sent[16:24]
    for first in range(0, len(sent), 16):
        kafka.send(sent[first : first + 16])
        worker.settle(1)
        assert worker.module.sensors.shards[0].sensors.held_bytes() < 25_000
    assert_exact(kafka, sent)


def test_a_sensor_whose_readings_wait_in_kafka_is_lag_and_not_silent(kafka):
    mine = [name for name in "abcdefgh" if owner(name, 2) == 0][:2]
    sent, worker = road.messages(mine, 30), start(kafka, tasks=[0])
    kafka.send(sent[:2], partition=0)
    kafka.send(sent[2::2], partition=0)
    kafka.send(sent[3::2], partition=1)
    worker.settle(12)
    assert (kafka.events("roadcast.alerts"), worker.status.lag) == ([], 29 + 1)  # and one score
    kafka.logs[TP(READINGS, 1)].clear()
    kafka.logs[TP("roadcast.internal.scores", 1)].clear()
    worker.settle(12)
    assert [(a["sensor_id"], a["reason"]) for a in kafka.events("roadcast.alerts")] == [
        (mine[1], "silent")
    ]
    assert worker.status.sensors["faulty"] == 1
