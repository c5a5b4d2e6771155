"""`roadcast meter` as a process, on real Kafka."""

import re
import socket
import time
from contextlib import suppress
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import urlopen

from prometheus_client.parser import text_string_to_metric_families

from stream_app.kafka.topics import ensure_topics
from stream_app.local.broker import LocalBroker
from stream_app.meter import status
from stream_app.settings import load
from tests.subscriber.events import T, as_json
from tests.support.service import Service, free_port, wait_until
from tests.web.events import metering

RAMP = 'on "7" {a}\\'
ROADS = "sensor_id,road,position_km,kind\nup,A1,1,main\non,A1,2,on_ramp\ndown,A1,3,main"
FLAGS = "--ramp", RAMP, "--upstream", "up", "--capacity", 4000, "--period", "1s"


def get(port, path):
    """The status and the body; nothing while the port is closed."""
    with suppress(OSError):
        try:
            with urlopen(f"http://127.0.0.1:{port}{path}") as response:
                return response.status, response.read().decode()
        except HTTPError as error:
            return error.code, ""
    return None, ""


def gauges(port):
    families = text_string_to_metric_families(get(port, "/metrics")[1])
    return [s.value for family in families for s in family.samples if s.labels["ramp_id"] == RAMP]


def publish(service, flow, **fields):
    ensure_topics(service.settings(), only=(service.topic("forecasts"),))
    service.send([as_json("up", int(time.time()), flow, 600, **fields)], "forecasts")


def test_it_follows_the_forecasts_falls_back_and_ends_cleanly(service):
    def last(field):
        return service.read("metering", at_least=1)[-1][field]

    publish(service, 3000)
    meter = service.start("meter", *FLAGS)
    first = service.messages("metering", at_least=1)[0]
    assert first.key().decode() == RAMP
    assert b'"rate_veh_h":800.0,"cycle_s":4.5' in first.value()  # 4000 - (3000 + 200)

    publish(service, 3000, sensor_ok=False)
    wait_until(lambda: last("rate_veh_h") == 1200)
    assert (last("mode"), last("reason")) == (
        "fallback",
        "The forecast for up comes from a faulty sensor.",
    )
    meter.end(grace_s=60)
    assert meter.returncode == 0
    assert "faulty sensor" in meter.output()


def test_it_falls_back_without_a_broker_at_the_start_or_later(tmp_path):
    broker, port = LocalBroker(free_port(), tmp_path / "kafka"), free_port()
    service = Service(broker.address, tmp_path)
    try:
        meter = service.start("meter", *FLAGS, "--metrics-port", port)
        wait_until(lambda: gauges(port) == [1200, 1])
        assert (get(port, "/healthz")[0], get(port, "/readyz")[0]) == (200, 503)

        broker.start()
        publish(service, 3000)
        wait_until(lambda: gauges(port) == [800, 0])
        assert get(port, "/readyz")[0] == 200
        wait_until(lambda: service.read("metering", at_least=1)[-1]["rate_veh_h"] == 800)

        broker.kill()
        wait_until(lambda: gauges(port) == [1200, 1])
        assert meter.output().count(f"No Kafka broker answers at {broker.address}") == 2
    finally:
        service.close()
        broker.kill()


def test_a_restart_keeps_the_queue_and_what_was_learnt(service, tmp_path):
    (roads := tmp_path / "roads.csv").write_text(ROADS)
    ensure_topics(service.settings(partitions=1))
    now_s = int(time.time())
    kept = {"breakdowns": 3, "learnt_capacity_veh_h": 3900, "learnt_occupancy_pct": 15}
    queue = {"queue_veh": 60, "wait_s": 180}
    service.send([metering("on", now_s) | kept | queue], "metering")
    flows = {"up": 3000, "down": 3000, "on": 1200}
    service.send(
        [as_json(s, now_s, f, 600, occupancy_pct=9) for s, f in flows.items()], "forecasts"
    )
    service.start("meter", "--roads", roads)
    advice = service.read("metering", at_least=2)[1]
    assert advice.items() >= (kept | {"road": "A1", "position_km": 2}).items()
    assert advice["queue_veh"] >= 60 and advice["mode"] != "fallback"


def test_a_port_in_use_is_a_users_mistake(service):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = service.cli("meter", *FLAGS, "--metrics-port", taken.getsockname()[1])
    assert done.returncode == 2
    assert "Check --host and --metrics-port" in done.stderr


def test_the_default_port_in_use_stops_no_meter(monkeypatch, caplog):
    caplog.set_level("INFO")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        monkeypatch.setattr(status, "DEFAULT_METRICS_PORT", taken.getsockname()[1])
        status.MeterStatus(load({}, environ={}), 30)
    port = re.findall(r":(\d+)/metrics", caplog.text)[0]
    assert (get(port, "/healthz")[0], get(port, "/readyz")[0]) == (200, 503)


def test_the_manuals_commands_advise_their_ramps(service, tmp_path):
    page = (Path(__file__).parents[2] / "docs/ramp-metering.md").read_text(encoding="utf-8")
    (tmp_path / "ramps.toml").write_text(re.findall("```toml\n(.*?)```", page, re.DOTALL)[0])
    (tmp_path / "roads.csv").write_text(ROADS)
    for line in re.findall("^roadcast meter (.*)", page, re.MULTILINE):
        flags = (tmp_path / word if (tmp_path / word).is_file() else word for word in line.split())
        service.start("meter", *flags, "--period", "1s")

    def advised():
        return {(event["ramp_id"], event["rate_veh_h"]) for event in service.read("metering")}

    expected = {("on", 1200), ("A1-on-12", 1200), ("A1-on-12", 900), ("A1-on-14", 900)}
    wait_until(lambda: advised() >= expected)


def test_a_fast_replay_loses_no_advice(service):
    """One batch of forecasts gives more advices than the 100,000 that a producer holds."""
    ensure_topics(service.settings(partitions=1))
    meter = service.start("meter", *FLAGS, "--event-time")
    service.read("metering", at_least=1)
    hours = [as_json("up", T + 3600 * i, interval_s=3600) for i in range(29)]
    service.send(hours, "forecasts")
    service.messages("metering", at_least=29 * 3600)
    assert "not published" not in meter.output()
