"""One worker on real Kafka, with nothing going wrong but its input."""

import base64
import json
import random

from confluent_kafka.admin import AdminClient, NewTopic

from stream_app.kafka.routing import owner
from stream_app.kafka.topics import ensure_topics
from tests.support import road
from tests.support.service import wait_until
from tests.support.worker import assert_exact, start_worker


def test_any_partitioner_and_codec_gives_the_pipelines_events(service):
    start_worker(service)
    producers = [
        ("murmur2_random", "none"), ("consistent_random", "gzip"), ("fnv1a_random", "snappy"),
        ("murmur2_random", "lz4"), ("consistent_random", "zstd"),
    ]  # fmt: skip
    sent = []
    for partitioner, codec in producers:
        own = road.messages([f"{codec}-{i}" for i in range(2)], road.ALERTING_STEPS)
        service.send(own, partitioner=partitioner, compression_type=codec)
        sent += own
    assert_exact(service, sent)
    assert any(alert["kind"] == "structural_change" for alert in service.read("alerts"))
    assert all(
        m.key().decode() == json.loads(m.value())["sensor_id"]
        for m in service.messages("forecasts")
    )
    assert service.read("rejected") == []


def test_readings_without_keys_reach_one_state(service):
    start_worker(service)
    sent = road.messages(20, 3)
    for step in range(3):  # Kafka keeps no order, so each step waits for the last
        service.send(sent[20 * step : 20 * step + 20], keyed=False, sticky_partitioning_linger_ms=0)
        service.messages("forecasts", 20 * step + 20)
    assert_exact(service, sent)


def test_unusable_messages_are_rejected_and_the_next_is_handled(service):
    worker = start_worker(service, "--partitions", 1, "--max-sensors", 1)
    first, second, third = road.messages(["a"], 3)
    bad = [
        (b"{not json", "invalid"),
        (b"\xff\xfe\x00", "invalid"),
        ((b"k", None), "invalid"),
        (b"[" * 60_000, "invalid"),
        (second | {"count": -1}, "invalid"),
        (first | {"count": 1}, "late"),
        (second | {"timestamp": "2999-01-01T00:00:00Z"}, "future"),
        (third | {"note": "x" * 70_000}, "too_large"),
        (third | {"sensor_id": "x" * 257}, "too_large"),
        (third | {"sensor_id": "b"}, "too_many_sensors"),
    ]
    keyed = [(b"k", m) if isinstance(m, bytes) else m for m, _ in bad]
    service.send([first, second, second, *keyed, third])
    assert_exact(service, [first, second, third])
    rejected = sorted(service.read("rejected", len(bad)), key=lambda event: event["offset"])
    assert [(e["offset"], e["reason"]) for e in rejected] == list(enumerate([r for _, r in bad], 3))
    assert {(e["topic"], e["partition"]) for e in rejected} == {(service.topic("readings"), 0)}
    assert rejected[0]["payload"] == "{not json"
    assert base64.b64decode(rejected[1]["payload"]) == b"\xff\xfe\x00"
    assert [e["payload_cut"] for e in rejected].count(True) == 1
    wait_until(lambda: worker.metric("rejected_total") == len(bad))
    assert (worker.metric("readings_total"), worker.metric("repeats_total")) == (3, 1)


def test_a_late_reading_that_was_routed_names_its_own_message(service):
    start_worker(service)
    early, late = road.messages(["a"], 2)
    elsewhere = next(k for k in map(str, range(99)) if owner(k, 6) != owner("a", 6))
    service.send([(elsewhere, json.dumps(late))])
    service.messages("forecasts", 1)
    service.send([(elsewhere, json.dumps(early))])
    (event,) = service.read("rejected", 1)
    assert (event["reason"], event["partition"], event["offset"]) == (
        "late",
        owner(elsewhere, 6),
        1,
    )
    assert (event["topic"], json.loads(event["payload"])) == (service.topic("readings"), early)


def test_mangled_messages_on_any_input_stop_nothing(service):
    worker = start_worker(service)
    rng = random.Random(1)

    def mangled(message):
        raw = bytearray(json.dumps(message).encode())
        for _ in range(rng.randint(1, 3)):
            raw[rng.randrange(len(raw))] = rng.choice(b'0123456789-+.eE"{}[]\\\x00\xff')
        return bytes(raw)

    service.send([mangled(m) for m in road.messages(["fuzzed"], 2000)])
    for topic in ("internal.routed", "internal.scores"):
        service.send([b"", b"junk", b"\x91\x91\x01", b"\x93\x91\xa1a\xc4\x01x\xc4\x00"], topic)
    names = "readings_total", "repeats_total", "rejected_total"
    wait_until(lambda: sum(map(worker.metric, names)) == 2008)
    assert worker.metric("recoveries_total") == 0


def test_a_silent_sensor_is_reported_then_retired(service):
    worker = start_worker(service, "--retire-after", "3h")
    names = ["quiet", next(k for k in map(str, range(99)) if owner(k, 6) == owner("quiet", 6))]
    sent = [
        m
        for m in road.messages(names, 60)
        if m["sensor_id"] != "quiet" or m["timestamp"] < road.stamp(5)
    ]
    service.send(sent[:25])
    (opened,) = service.read("alerts", 1)
    assert (opened["sensor_id"], opened["reason"], opened["state"]) == ("quiet", "silent", "open")
    assert opened["opened_at"] == "2026-03-02T00:55:00Z"
    wait_until(lambda: worker.metric("alerts_open", kind="sensor_fault") == 1)
    service.send(sent[25:])
    resolved = service.read("alerts", 2)[1]
    assert (resolved["id"], resolved["state"]) == (opened["id"], "resolved")
    wait_until(lambda: worker.metric("retired_sensors_total") == worker.metric("sensors") == 1)


def test_source_topics_are_read_in_order_and_new_ones_are_found(service):
    admin = AdminClient(service.client)
    names = [service.topic(f"loop.{i}") for i in range(3)]
    for future in admin.create_topics([NewTopic(name, 1) for name in names[:2]]).values():
        future.result()
    start_worker(service, "--source", rf"{service.prefix}\.loop\.\d+")
    ids = ["in-message", "in-key", names[2]]
    sent = [road.messages([name], 200) for name in ids]
    unnamed = [[json.dumps(m | {"sensor_id": None}).encode() for m in own] for own in sent]
    service.send(sent[0], "loop.0")
    service.send([("in-key", value) for value in [b"junk", *unnamed[1]]], "loop.1")
    admin.create_topics([NewTopic(names[2], 1)])[names[2]].result()
    service.send(unnamed[2], "loop.2")
    assert_exact(service, [message for own in sent for message in own])
    assert [(e["topic"], e["offset"]) for e in service.read("rejected")] == [(names[1], 0)]


def test_mistakes_get_one_line(service):
    ensure_topics(service.settings(), only=(service.topic("internal.routed"),))
    for flags, words in [
        (("--source", ".*"), "own topic"),
        (("--model", "kalmann"), "Unknown model"),
        (("--timezone", "Mars/Olympus"), "--timezone"),
        (("--partitions", 5), "state export"),
        (("--create-topics", "false"), "cleanup.policy=compact"),
    ]:
        done = service.cli("run", "--metrics-port", 0, *flags)
        assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
        assert words in done.stderr
