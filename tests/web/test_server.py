"""`roadcast web` on real Kafka, asked as a program would ask."""

import json
import re
import socket
from pathlib import Path
from urllib.parse import quote

import psutil
from confluent_kafka import Producer

from stream_app.kafka.topics import ensure_topics
from tests.support.processes import listening_hosts
from tests.support.service import free_port, wait_until
from tests.web.events import HOSTILE, MORNING_S, Site, forecast, last_interval_s


def test_it_serves_the_latest_committed_forecast_and_says_when_that_is_stale(service):
    ensure_topics(service.settings())
    latest = forecast(HOSTILE, last_interval_s(), observed=1234.5)
    service.send([forecast(HOSTILE, MORNING_S), latest, forecast("old", MORNING_S)], "forecasts")
    service.send([(b"old", b"\xff"), (b"old", b"{}"), (b"old", None)], "forecasts")
    aborted = Producer(service.client | {"transactional.id": service.prefix})
    aborted.init_transactions(60)
    aborted.begin_transaction()
    aborted.produce(service.topic("forecasts"), json.dumps(forecast("aborted", MORNING_S)))
    aborted.flush(60)
    aborted.abort_transaction(60)

    site = Site(service)
    site.wait_for("live")
    assert site.json(f"api/forecast?sensor={quote(HOSTILE)}") == latest | {"stale": False}
    assert site.json("api/forecast?sensor=old")["stale"] is True
    assert site.get("api/forecast?sensor=aborted").status == 404
    assert site.get("api/forecast").status == site.get("page.json?offset=-1").status == 400
    assert f"Skipped {service.topic('forecasts')}" in site.process.output()

    service.send([forecast("old", last_interval_s())], "forecasts")
    wait_until(lambda: site.json("api/forecast?sensor=old")["stale"] is False)


def test_it_listens_on_loopback_answers_only_to_its_own_names_and_stops_cleanly(service):
    site = Site(service, "--allow-host", "*.roads.example")
    assert listening_hosts([psutil.Process(site.process.pid)]) == ["127.0.0.1"]
    for name in ("localhost:1", "LOCALHOST.", "[::1]:8080", "127.0.0.1", "live.roads.example"):
        assert site.get("healthz", Host=name).status == 200, name
    for name in ("other.example", "localhost.other.example", "127.0.0.1.other.example", ""):
        assert site.get("page.json", Host=name).status == 403, name
    assert "--allow-host" in json.load(site.get("", Host="other.example"))["error"]

    headers = site.get("").headers
    assert "default-src 'none'; script-src 'self'" in headers["Content-Security-Policy"]
    assert site.get("", **{"If-None-Match": headers["ETag"]}).status == 304
    assert site.get("page.json?search=" + "x" * 10_000).status == 400
    site.process.terminate()
    assert site.process.wait(60) == 0
    assert "Traceback" not in site.process.output()


def test_a_port_in_use_gets_one_line_and_a_missing_broker_is_waited_for(service):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = service.cli("web", "--port", taken.getsockname()[1])
    (line,) = busy.stderr.splitlines()
    assert (busy.returncode, "Choose another --port" in line) == (2, True), line
    lonely = Site(service, "--broker", f"127.0.0.1:{free_port()}")
    lonely.wait_for("no_broker")
    assert "Waiting for Kafka" in lonely.process.output()


def test_the_commands_of_the_docs_work(service):
    ensure_topics(service.settings())
    service.send([forecast("A1-12", last_interval_s())], "forecasts")
    page = (Path(__file__).parents[2] / "docs/live-page.md").read_text("utf-8")
    page = page.replace("localhost:9092", service.broker).replace("--port 8080", "--port 0")
    path, *others = re.findall(r"^curl 'http://localhost:8080/(.*)'", page, re.M)
    first, proxied = (Site(service, *f.split()) for f in re.findall("\nroadcast web (.*)", page))
    for site, name in ((first, "localhost"), (proxied, "traffic.example.org")):
        site.wait_for("live")
        assert json.load(site.get(path, Host=name))["sensor_id"] == "A1-12"
        assert {site.get(other, Host=name).status for other in others} == {200}
