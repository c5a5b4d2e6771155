"""The road agent in a real session, on Kafka in memory."""

import random
import time

import msgspec
import pytest
from confluent_kafka import KafkaError, KafkaException

from stream_app.kafka.routing import Routed, owner
from stream_app.roads.stage import RoadState
from stream_app.settings import Settings
from stream_app.state import parts
from tests.support import motorway
from tests.support.memory_kafka import MemoryKafka, start
from tests.support.motorway import Stages, by_key, layout, messages, write_roads
from tests.support.road import START_S, stamp


@pytest.fixture
def kafka():
    kafka = MemoryKafka()
    kafka.create("roadcast.readings", 2)
    return kafka


@pytest.fixture
def roads(tmp_path):
    return write_roads(tmp_path / "roads.csv", 6)


@pytest.fixture
def wait(monkeypatch):
    """Lets so many seconds pass, and the worker's timers see each of them."""
    now_s = [time.time() // 300 * 300 + 5]
    monkeypatch.setattr(time, "time", lambda: now_s[0])

    def pass_time(worker, seconds, then_s=0):
        for _ in range(seconds):
            worker.settle(2)
            now_s[0] += 1
        worker.settle(2)
        now_s[0] += then_s

    return pass_time


def published(kafka):
    return by_key({name: kafka.events(f"roadcast.{name}") for name in motorway.TOPICS})


def expected(sent):
    return by_key(Stages(Settings(), layout(6)).run(sent))


def filled(kafka):
    return [trip["sensors_filled"] for trip in kafka.events("roadcast.travel-times")]


def test_without_roads_there_are_no_topics_for_them(kafka):
    start(kafka)
    assert [t for t in kafka.topics if "road" in t[9:] or t[9:] in motorway.TOPICS] == []


@pytest.mark.parametrize("seed", range(2))
def test_failed_commits_and_kills_at_random_change_no_event(kafka, roads, seed, monkeypatch):
    monkeypatch.setattr(parts, "PART_BYTES", 100_000)
    rng, sent, worker = random.Random(seed), messages(6, 420), start(kafka, roads=roads, grace="1h")
    rest = sent
    while rest:
        size = rng.choice([1, 4, 30, 100])
        kafka.send(rest[:size])
        rest = rest[size:]
        if rng.random() < 0.15:
            kafka.commit_errors.append(KafkaError(KafkaError._FENCED))
            with pytest.raises(KafkaException):
                worker.settle()
        if rng.random() < 0.15 or worker.status.totals()[0]["transactions", "failed"]:
            worker = start(kafka, roads=roads, grace="1h")
        worker.settle(1)
    worker.settle()
    assert published(kafka) == expected(sent)
    assert len(kafka.events("roadcast.queues")) > 4


def test_a_road_waits_for_its_last_sensor_no_longer_than_the_grace(kafka, roads, wait):
    worker, sent = start(kafka, roads=roads), messages(6, 4)
    kafka.send(sent[:17])
    wait(worker, 9)
    assert filled(kafka) == [0, 0]
    wait(worker, 2)
    assert filled(kafka) == [0, 0, 1]

    worker = start(kafka, roads=roads)  # the end of the wait is part of the state
    kafka.send(sent[17:])
    worker.settle()
    assert filled(kafka) == [0, 0, 1, 0]
    assert worker.status.totals()[0]["road_readings_left_out", "late"] == 1


def test_a_restored_road_goes_on_waiting_and_then_gives_up(kafka, roads, wait):
    kafka.send(messages(6, 3)[:-1])
    start(kafka, roads=roads)
    wait(start(kafka, roads=roads), 11)
    assert filled(kafka) == [0, 0, 1]


def test_readings_that_wait_behind_a_gap_are_not_lost_to_their_road(kafka, roads, wait):
    sent = messages(6, 40, lambda *at: None if at == (5, 2) else 100)
    worker = start(kafka, roads=roads)
    kafka.send([m for m in sent if m["sensor_id"] != "A1-2"])
    wait(worker, 5)
    kafka.send([m for m in sent if m["sensor_id"] == "A1-2"])
    wait(worker, 15)
    assert published(kafka) == expected(sent)


def test_a_road_waits_for_readings_that_another_worker_has_yet_to_handle(kafka, tmp_path, wait):
    roads, home = write_roads(tmp_path / "roads.csv", 12), owner("road/A1", 2)
    worker = start(kafka, tasks=[home], roads=roads)
    wait(worker, 0, then_s=1)
    kafka.send(messages(12, 3))
    wait(worker, 15)
    assert kafka.events("roadcast.forecasts") and filled(kafka) == []
    start(kafka, roads=roads)
    assert filled(kafka) == [0, 0, 0]


@pytest.mark.parametrize("sensors", [1, 6])
def test_a_reading_with_a_wrong_date_does_not_stop_its_road(kafka, tmp_path, wait, sensors):
    worker = start(kafka, roads=write_roads(tmp_path / "roads.csv", sensors))
    sent = messages(sensors, 9)
    kafka.send([*sent[: 3 * sensors], sent[0] | {"timestamp": stamp(9000)}])
    wait(worker, 25)
    kafka.send(sent[3 * sensors :])
    wait(worker, 25)
    seen = {e["origin"][:19]: e["observed_km_h"] for e in published(kafka)["speeds"]["A1-0"]}
    assert None not in [seen.get(stamp(step)[:19]) for step in range(9)]


def test_a_sensor_whose_clock_runs_ahead_does_not_make_the_others_late(kafka, roads, wait):
    worker, now = start(kafka, roads=roads), (int(time.time()) - START_S) // 300
    for step in range(4):
        for i, message in enumerate(messages(6, 1, seed=step)):
            kafka.send([message | {"timestamp": stamp(now + step - 1 + 3 * (i == 0))}])
        wait(worker, 12, then_s=288)
    assert worker.status.totals()[0]["road_readings_left_out", "late"] == 0
    assert filled(kafka) == [1, 1, 1, 0]


def test_a_new_roads_file_takes_effect_after_the_journal_was_replayed_under_the_old(
    kafka, tmp_path
):
    sent, stages = messages(6, 105), Stages(Settings(), layout(6))
    kafka.send(sent[:600])
    start(kafka, roads=write_roads(tmp_path / "old.csv", 6))
    kafka.send(sent[600:])
    start(kafka, roads=write_roads(tmp_path / "new.csv", 5))
    before = stages.run(sent[:600])
    stages.plans = Stages(Settings(), layout(5)).plans
    after = stages.run(sent[600:])
    assert published(kafka) == by_key({name: before[name] + after[name] for name in before})


def test_the_queue_of_a_road_that_has_left_the_file_is_resolved_once(kafka, roads, tmp_path):
    kafka.send(messages(6, 105))
    status = start(kafka, roads=roads).status
    time_s = kafka.events("roadcast.travel-times")[-1]["travel_time_s"][0]
    assert (status.roads, status.queues_open, status.travel_times["A1"]["forecast"]) == (
        1,
        1,
        time_s,
    )
    for _ in range(2):
        start(kafka, roads=write_roads(tmp_path / "other.csv", 2, ["B7"]))
    assert [e["state"] for e in kafka.events("roadcast.queues")][-2:] == ["moved", "resolved"]


def test_a_forgotten_sensor_is_forgotten_by_its_road_too(kafka, roads):
    kafka.send(messages(6, 5))
    worker = start(kafka, roads=roads)
    request = msgspec.msgpack.encode(Routed(forget=["A1-1"]))
    kafka.append("roadcast.internal.routed", request, None, owner("A1-1", 2))
    worker.settle()
    sensors = start(kafka, roads=roads).module.roads["road/A1"]
    assert [about["speed_readings"] for about in sensors.values()] == [5, 0, 5, 5, 5, 5]


def test_a_fault_in_one_road_stays_with_it(kafka, tmp_path, monkeypatch):
    step = RoadState.step
    monkeypatch.setattr(
        RoadState, "step", lambda s, *a: step(s, *a) if s.plan.road == "A1" else 1 / 0
    )
    worker = start(kafka, roads=write_roads(tmp_path / "roads.csv", 6, ["A1", "B7"]))
    for shard in worker.module.roads.shards.values():
        shard.isolate_sensors = True
    kafka.send(messages(6, 3, road="B7") + messages(6, 3))
    worker.settle()
    assert published(kafka) == expected(messages(6, 3))
    assert worker.status.totals()[0]["state_faults", ""] >= 1
