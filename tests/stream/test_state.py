"""State on real Kafka: compacted, inspected, forgotten and moved."""

import json
import subprocess

from confluent_kafka.admin import AdminClient, NewTopic

from stream_app.kafka.topics import Topics
from stream_app.local.broker import LocalBroker
from stream_app.local.processes import roadcast
from tests.support import road
from tests.support.service import Service, clean_environment, free_port, wait_until
from tests.support.worker import assert_exact, start_worker


def test_a_restore_from_a_changelog_that_was_really_compacted(tmp_path):
    with LocalBroker(free_port(), tmp_path / "kafka", {"log.cleaner.backoff.ms": 200}) as broker:
        service = Service(broker.address, tmp_path)
        eager = {
            "cleanup.policy": "compact",
            "segment.ms": "100",
            "min.cleanable.dirty.ratio": "0",
            "delete.retention.ms": "0",
        }
        topics = [NewTopic(name, 1, config=eager) for name in Topics(service.prefix).changelogs()]
        admin = AdminClient(service.client)
        for future in admin.create_topics(topics).values():
            future.result()
        try:
            worker, sent = start_worker(service), road.messages(4, 700)
            for end in range(200, 2001, 200):
                service.send(sent[end - 200 : end])
                service.messages("forecasts", end)

            def compacted(table):
                keys = [
                    m.key() for m in service.messages(f"internal.{table}-changelog") if m.value()
                ]
                return b"journal/0" not in keys

            wait_until(lambda: compacted("sensors") and compacted("alerts"))
            worker.end(60)
            start_worker(service)
            service.send(sent[2000:])
            assert_exact(service, sent)
        finally:
            service.close()


def test_sensors_are_listed_shown_and_forgotten(service):
    start_worker(service)
    sent = road.messages(["a", "b"], 120)
    service.send(sent[:200])
    service.messages("forecasts", 200)
    listed = [json.loads(line) for line in state(service, "list").stdout.splitlines()]
    assert [(s["sensor_id"], s["readings"]) for s in listed] == [("a", 100), ("b", 100)]
    shown = json.loads(state(service, "show", "b").stdout)
    assert (shown, shown["last_reading"]) == (listed[1], "2026-03-02T08:15:00Z")
    assert "no sensor 'c'" in state(service, "forget", "c", status=2).stderr

    state(service, "forget", "a")
    wait_until(lambda: state(service, "list").stdout.count("\n") == 1)
    service.send(sent[200:])
    got = road.by_sensor(service.read("forecasts", 240))
    assert got["a"][100:] == road.expected(service.settings(), sent[200:])["forecasts"]["a"]
    assert got["b"] == road.expected(service.settings(), sent)["forecasts"]["b"]


def test_the_state_commands_need_no_settings_and_forget_takes_a_pattern(service, tmp_path):
    config = tmp_path / "roadcast.toml"
    config.write_text('[[sensors]]\nmatch = "B*"\ntimezone = "Europe/London"')
    flags = "--config", config, "--timezone", "Europe/Paris", "--interval", "10min"
    start_worker(service, *flags, "--partitions", 2)
    service.send(road.messages(["A1", "A2", "A3", "A?", "B1"], 200))
    service.messages("forecasts", 500)

    def listed():
        sensors = map(json.loads, state(service, "list").stdout.splitlines())
        return {s["sensor_id"]: (s["timezone"], s["interval_s"], s["readings"]) for s in sensors}

    paris, london = ("Europe/Paris", 600, 100), ("Europe/London", 600, 100)
    assert listed() == {"A1": paris, "A2": paris, "A3": paris, "A?": paris, "B1": london}
    assert "no sensor 'a*'" in state(service, "forget", "a*", status=2).stderr
    assert "holds 'A?' will" in state(service, "forget", "A?").stdout  # an id comes first
    assert "forget 2 sensors" in state(service, "forget", "A[13]").stdout
    wait_until(lambda: listed().keys() == {"A2", "B1"})


def test_export_and_import_change_the_partition_count(service, tmp_path):
    worker, sent = start_worker(service), road.messages(10, 160)
    service.send(sent[:1300])
    service.messages("forecasts", 1300)
    worker.end(60)
    file = tmp_path / "state.gz"
    state(service, "export", file)
    assert "already has state" in state(service, "import", file, status=2).stderr
    refused = service.cli("run", "--interval", "10min", "--metrics-port", 0)
    assert (refused.returncode, "learnt at --interval 5min" in refused.stderr) == (2, True)

    service.prefix += "-moved"
    cut = tmp_path / "cut.gz"
    cut.write_bytes(file.read_bytes()[:-200])
    assert "not a whole file" in state(service, "import", cut, "--partitions", 4, status=2).stderr
    assert "10 sensors into 4" in state(service, "import", file, "--partitions", 4).stdout
    start_worker(service)
    service.send(sent[1300:])
    due = road.expected(service.settings(), sent)["forecasts"]
    assert road.by_sensor(service.read("forecasts", 300)) == {s: e[130:] for s, e in due.items()}


def test_an_export_holds_how_far_each_source_topic_was_read(service, tmp_path):
    names, sent = [f"site-{n}" for n in range(3)], road.messages(3, 20)
    topics = [NewTopic(service.topic(name), 1) for name in names]
    admin = AdminClient(service.client)
    for future in admin.create_topics(topics).values():
        future.result()
    feeds, source = Service(service.broker, tmp_path), ("--source", f"{service.prefix}.site-.*")
    feeds.prefix = service.prefix

    def send(readings):
        for n, name in enumerate(names):
            feeds.send(readings[n::3], name)

    worker = start_worker(service, *source, "--partitions", 2)
    send(sent[:30])
    service.messages("forecasts", 30)
    worker.end(60)
    state(service, "export", file := tmp_path / "state.gz")
    service.prefix += "-moved"
    state(service, "import", file, "--partitions", 3)
    send(sent[30:])
    start_worker(service, *source)
    due = road.expected(service.settings(), sent)["forecasts"]
    assert road.by_sensor(service.read("forecasts", 30)) == {s: e[10:] for s, e in due.items()}
    assert service.read("rejected") == []


def state(service, *arguments, status=0):
    where = {"ROADCAST_BROKER": service.broker, "ROADCAST_PREFIX": service.prefix}
    command = roadcast("state", *map(str, arguments))
    done = subprocess.run(
        command, capture_output=True, text=True, input="", env=clean_environment(**where)
    )
    assert done.returncode == status, done.stderr
    return done
