"""Snapshots and the journal, with a dict in place of the compacted topic."""

import gc
import math
import random
import tracemalloc

import msgspec
import pytest

from stream_app.errors import UserError
from stream_app.formats.feeds import FeedDecoder
from stream_app.kafka.routing import owner
from stream_app.pipeline.scores import Scores
from stream_app.settings import load
from stream_app.state import records
from stream_app.state.repartition import Repartition
from tests.formats.messages import flow, measured, speed
from tests.state.partition import Partition
from tests.support import road

SETTINGS = load({}, environ={})


def taught(sensors=4, steps=200, settings=SETTINGS):
    partition = Partition(settings)
    readings = road.decoded(settings, road.messages(sensors, steps + 20))
    for start in range(0, sensors * steps, 10):
        partition.feed(readings[start : min(start + 10, sensors * steps)])
    return partition, readings[sensors * steps :]


@pytest.mark.parametrize("isolated", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_restarts_at_random_change_no_event(seed, isolated):
    rng = random.Random(seed)
    readings = road.decoded(SETTINGS, road.messages(5, road.ALERTING_STEPS, seed))
    unbroken, broken = Partition(SETTINGS), Partition(SETTINGS, isolated=isolated)
    kinds = set()
    while readings:
        size = rng.choice([1, 7, 30, 300])
        batch, readings = readings[:size], readings[size:]
        removed = ["s0"] * (rng.random() < 0.05)
        forecasts, alerts = unbroken.feed(batch, removed)
        assert broken.feed(batch, removed) == (forecasts, alerts)
        kinds.update(alert["kind"] for own in alerts.values() for alert in own)
        if rng.random() < 0.3:
            broken = broken.restarted(isolated=isolated)
    assert "structural_change" in kinds


def test_the_changelog_is_cheap_and_does_not_grow():
    partition, sizes = Partition(SETTINGS), []
    readings = road.decoded(SETTINGS, road.messages(20, 600))
    for start in range(0, len(readings), 20):
        partition.feed(readings[start : start + 20])
        sizes.append(sum(len(v) for log in partition.logs.values() for v in log.values()))
    assert partition.written / len(readings) < 1500
    assert max(sizes[400:]) < 1.02 * max(sizes[200:400]) < 20 * 64_000


def test_a_sensor_refused_for_the_limit_does_not_appear_in_a_restore():
    partition = Partition(SETTINGS)
    partition.sensors.process(road.decoded(SETTINGS, road.messages(3, 1)), room=2)
    partition.commit()
    assert list(partition.restarted().sensors.sensors) == ["s0", "s1"]


def test_a_silence_alert_opens_once_across_restarts():
    partition, _ = taught(2, 5)
    partition.feed(road.decoded(SETTINGS, road.messages(["s0"], 20)[5:]))
    opened = partition.alerts.call_silent(partition.alerts.alerts.silent())
    assert [(a.sensor_id, a.reason) for a in opened] == [("s1", "silent")]
    partition.commit()
    alerts = partition.restarted().alerts
    assert (alerts.alerts.silent(), alerts["s1"]) == ({}, ["silent"])
    assert [a.state for a in alerts.process(Scores(removed=["s1"]))] == ["resolved"]


@pytest.mark.parametrize("flags", [{"model": "persistence"}, {"horizon": "2h"}])
def test_another_model_or_horizon_keeps_what_was_learnt(flags):
    partition, _ = taught()
    changed = partition.restarted(load(flags, environ={}))
    assert changed.sensors.sensors.describe("s0")["readings"] == 200


@pytest.mark.parametrize(
    ("flags", "way_out"), [({"interval": "10min"}, "--prefix"), ({"timezone": "CET"}, "forget")]
)
def test_a_change_that_would_lose_state_is_refused(flags, way_out):
    with pytest.raises(UserError, match=way_out):
        taught()[0].restarted(load(flags, environ={}))


@pytest.mark.parametrize("key", [b"header", b"sensor/s1"])
def test_a_newer_format_is_refused(key):
    partition, _ = taught()
    partition.logs["sensors"][key] = records.pack([records.FORMAT + 1, "anything"])
    with pytest.raises(UserError, match="newer roadcast"):
        partition.restarted()


def test_a_damaged_snapshot_stays_with_its_sensor_and_is_kept(caplog):
    partition, rest = taught()
    whole = partition.restarted()
    damaged = partition.logs["sensors"][b"sensor/s1"] = partition.logs["sensors"][b"sensor/s1"][:-9]
    partition = partition.restarted()
    assert (partition.sensors.faults, "sensor/s1" in caplog.text) == (1, True)
    got, due = partition.feed(rest)[0], whole.feed(rest)[0]
    assert [name for name in due if got[name] != due[name]] == ["s1"]
    assert partition.logs["sensors"][b"damaged/sensor/s1"] == damaged
    assert partition.restarted().sensors.faults == 0


def test_no_damage_to_one_snapshot_reaches_another_sensor():
    original, rest = taught(2)
    due, rng = original.restarted().feed(rest)[0]["s0"], random.Random(0)
    for _ in range(100):
        logs = {table: dict(log) for table, log in original.logs.items()}
        log = logs[rng.choice(["sensors", "alerts"])]
        value = bytearray(log[b"sensor/s1"])
        value[rng.randrange(2, min(len(value), rng.choice([100, 10**6])))] = rng.randrange(256)
        log[b"sensor/s1"] = bytes(value)
        assert Partition(SETTINGS, logs, isolated=True).feed(rest)[0]["s0"] == due


@pytest.mark.parametrize("key", [b"header", b"shared", b"journal"])
def test_other_damaged_records_are_reported_and_survived(key):
    partition, rest = taught()
    key = max(k for k in partition.logs["sensors"] if k.startswith(key))
    partition.logs["sensors"][key] = msgspec.msgpack.encode("junk")
    partition = partition.restarted()
    sensors = partition.feed(rest)[0] | partition.release(5e9)[0]  # a lost entry leaves a gap
    assert (partition.sensors.faults, len(sensors)) == (1, 4)


def test_another_partition_count_changes_no_event():
    partition, rest = taught(8, 100)
    partition.feed([], removed=["s3"])
    repartition, logs = Repartition(3), [{"sensors": {}, "alerts": {}} for _ in range(3)]
    placed = [r for table, log in partition.logs.items() for r in repartition.add(table, log)]
    for table, number, key, value in (*placed, *repartition.finish()):
        logs[number][table][key] = value
    got = {}
    for number, own in enumerate(logs):
        got |= Partition(SETTINGS, own).feed([r for r in rest if owner(r.sensor_id, 3) == number])[
            0
        ]
    assert (repartition.sensors, got) == (7, partition.feed(rest)[0])


def test_a_sites_lanes_are_remembered_across_a_restart():
    def lane(step, number):
        entity = {"type": "TrafficFlowObserved", "id": "x", "laneId": number, "intensity": 10}
        payload = msgspec.json.encode(entity | {"dateObserved": road.stamp(step)})
        return FeedDecoder(SETTINGS).decode(payload, None, "topic", math.inf)

    partition = Partition(SETTINGS)
    assert len(partition.feed(lane(0, 1))[0]["x"]) == 1  # no other lane is known yet
    partition.feed(lane(0, 2))
    partition = partition.restarted()
    assert partition.feed(lane(1, 1))[0] == {}
    assert partition.feed(lane(1, 2))[0]["x"][0]["observed_veh_h"] == 240


def test_a_dropped_shard_frees_its_arrays_without_the_garbage_collector():
    taught(1, 1)  # loads the kernels
    gc.disable()
    tracemalloc.start()
    try:
        partition = Partition(SETTINGS)
        before = tracemalloc.get_traced_memory()[0]
        partition.feed(road.decoded(SETTINGS, road.messages(500, 1)))
        held = tracemalloc.get_traced_memory()[0] - before
        del partition
        assert tracemalloc.get_traced_memory()[0] - before < 0.05 * held
    finally:
        tracemalloc.stop()
        gc.enable()


def test_the_lanes_of_a_datex_site_in_no_table_are_remembered_across_a_restart():
    def message(step, lanes):
        one = [flow(600), flow(120), flow(720), speed(90), speed(70), speed(88)]
        two = [flow(60), flow(120), flow(180), speed(90), speed(70), speed(77)]
        document = measured(2, road.stamp(step), A=one + two * (lanes - 1))
        payload = document if isinstance(document, bytes) else document.encode()
        return FeedDecoder(SETTINGS).decode(payload, None, "topic", math.inf)

    partition = Partition(SETTINGS)
    assert partition.feed(message(0, 2))[0]["A"][0]["observed_veh_h"] == 900
    partition = partition.restarted()
    assert (partition.feed(message(1, 1))[0], partition.refused[0][1]) == ({}, "invalid")
