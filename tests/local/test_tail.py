import json
import subprocess
from datetime import UTC, datetime

import msgspec
import pytest
from confluent_kafka import Producer

from stream_app import events
from stream_app.kafka.topics import ensure_topics
from stream_app.terminal.printing import print_table
from stream_app.terminal.tail import messages
from tests.support.service import wait_until

NASTY = "[bold red]A\x1b]0;title\x07\x9b\n1"
ESCAPED = r"[bold red]A\x1b]0;title\x07\x9b\n1"
NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)


def numbered(sensor_id, numbers):
    return [{"sensor_id": sensor_id, "n": n} for n in numbers]


def numbers(batches):
    return [json.loads(message.value())["n"] for batch in batches for message in batch]


def test_a_pipe_gets_the_last_events_and_then_each_new_one_at_once(service):
    ensure_topics(service.settings())
    service.send(numbered("a", range(100)), "forecasts")
    tail = service.start("tail", "forecasts")
    wait_until(lambda: tail.output().count("\n") >= 20)
    service.send(numbered("a", [100]), "forecasts")
    wait_until(lambda: tail.output().count("\n") >= 21)
    assert [json.loads(line)["n"] for line in tail.output().splitlines()] == list(range(80, 101))


def test_the_last_events_of_a_sensor_are_found_behind_those_of_others(service):
    ensure_topics(service.settings(partitions=1))
    service.send(numbered("A1-[7]", range(5)) + numbered("B2", range(5, 2000)), "alerts")
    for ids in (["A1-*"], ["A1-[7]"]):
        assert numbers(messages(service.settings(), "alerts", ids, 3, follow=False)) == [2, 3, 4]


def test_from_the_start_to_the_end_it_gives_committed_events_only(service):
    ensure_topics(service.settings())
    producer = Producer({**service.client, "transactional.id": service.prefix})
    producer.init_transactions()
    for n, end in enumerate([producer.commit_transaction, producer.abort_transaction] * 2):
        producer.begin_transaction()
        producer.produce(service.topic("forecasts"), json.dumps({"n": n}, indent=2), "a")
        producer.flush()
        end()
    service.send([(b"a", b"not JSON")], "forecasts")
    service.messages("forecasts", 3)

    done = service.cli("tail", "forecasts", "--from-start", "--no-follow")

    assert (done.returncode, done.stdout) == (0, '{"n":0}\n{"n":2}\n')
    assert "Skipped" in done.stderr


def test_it_waits_for_a_missing_topic_and_then_misses_nothing(service):
    tail = service.start("tail", "forecasts", "--last", 0)
    wait_until(lambda: "Waiting for it" in tail.output())
    ensure_topics(service.settings())
    service.send(numbered("a", [7]), "forecasts")
    wait_until(lambda: '"n":7' in tail.output())


def test_it_ends_when_its_reader_does(service):
    ensure_topics(service.settings())
    service.send(numbered("a", [7]), "forecasts")
    with subprocess.Popen(service.command("tail", "forecasts"), stdout=subprocess.PIPE) as tail:
        try:
            assert json.loads(tail.stdout.readline())["n"] == 7
            tail.stdout.close()
            assert tail.wait(60) == 0
        finally:
            tail.kill()


BANDS = {name: [1500.0, 1510, 1520, 1530] for name in ("flow_veh_h", "lower_95", "upper_95")}
TIMES = {"origin": NOON, "interval_s": 300, "valid_until": NOON, "warming_up": False}
ROWS = {
    "forecasts": (
        events.Forecast(
            sensor_id=NASTY, model="m", origin=NOON, interval_s=300, valid_until=NOON,
            warming_up=False, sensor_ok=False, observed_veh_h=1404, **BANDS,
            lower_80=[1, 2, 1300, 4], upper_80=[5, 6, 1700, 8],
        ),
        f"2026-03-02 13:00 {ESCAPED} 1404 1520 1300-1700 1530 fault",
    ),
    "volatility": (
        events.Volatility(
            sensor_id=NASTY, origin=NOON, interval_s=300, trend_veh_h=1512, lead_s=900,
            windows_min=[100, 250], volatility_veh_h=[161, 120], forecast_veh_h=[170, 124],
        ),
        f"2026-03-02 13:00 {ESCAPED} 1512 161 (170) 120 (124)",
    ),
    "alerts": (
        events.Alert(
            id="1", sensor_id=NASTY, kind="sensor_fault", reason="stuck", state="open",
            opened_at=NOON, resolved_at=None, observed_veh_h=1, expected_veh_h=2, message="Stuck.",
        ),
        f"2026-03-02 13:00 {ESCAPED} open sensor_fault (stuck) Stuck.",
    ),
    "rejected": (
        events.Rejected(reason="late", detail=NASTY, topic="t", partition=2, offset=9, payload=""),
        f"t[2]@9 - late {ESCAPED}",
    ),
    "speeds": (
        events.Speed(
            sensor_id=NASTY, road="A1", **TIMES, observed_km_h=None, filled_km_h=47.4,
            free_flow_km_h=110, speed_km_h=[50, 60, 70, 80], lower_80=[1, 2, 30, 4],
            upper_80=[5, 6, 95, 8], congestion_probability=[0.9, 0.6, 0.4, 0.1],
        ),
        f"2026-03-02 13:00 {ESCAPED} 47 70 30-95 40% 80 filled",
    ),
    "travel-times": (
        events.TravelTime(
            road=NASTY, **TIMES, length_km=10, free_flow_s=360, travel_time_s=[], lower_80=[],
            upper_80=[], usual_s=[450], sensors=9, sensors_filled=8,
        ),
        f"2026-03-02 13:05 {ESCAPED} - - 7.5 6.0 unknown",
    ),
    "queues": (
        events.Queue(
            id="1", road=NASTY, origin=NOON, interval_s=300, state="moved", opened_at=NOON,
            resolved_at=None, tail_km=4.5, head_km=9, delay_s=630, unusual=True, sensor_ids=[],
            message="",
        ),
        f"2026-03-02 13:05 {ESCAPED} moved 4.5 9.0 10.5 unusual",
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", ROWS)
def test_a_table_shows_local_times_and_keeps_ids_as_text(service, capsys, name):
    event, row = ROWS[name]
    settings = service.settings(timezone="Europe/Paris")
    service.send([msgspec.json.encode(event)], name)
    print_table([service.messages(name, 1)], name, settings)
    _legend, _headings, line = capsys.readouterr().out.splitlines()
    assert " ".join(line.split()) == row
