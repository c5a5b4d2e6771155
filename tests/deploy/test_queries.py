"""The dashboards and the alert rules, on Prometheus that scrapes a real worker, meter and sink."""

import json
import math
import re
import time
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import urlopen
from zoneinfo import ZoneInfo

import polars as pl
import pytest
import yaml

from stream_app.kafka.replay import Publisher
from stream_app.kafka.topics import ensure_topics
from stream_app.local.motorway import UPSTREAM_OF_RAMP
from stream_app.local.processes import Child
from stream_app.local.road import SimulatedRoad, first_morning_s
from tests.deploy.files import DEPLOY, ROOT, alert_rules, read
from tests.support import grafana
from tests.support.service import PATIENCE_S, free_port, wait_until

SENSOR = 'A1 <b>"north" \\ (km 7.5)'


class Prometheus:
    """With the deployment's rules, and one job for all, as is usual on Kubernetes."""

    def __init__(self, program, folder, ports):
        config = read("prometheus/prometheus.yml")
        config["global"] = {"scrape_interval": "250ms", "evaluation_interval": "1s"}
        config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
        targets = [{"targets": [f"127.0.0.1:{port}" for port in ports.values()]}]
        config["scrape_configs"] = [{"job_name": "kubernetes-pods", "static_configs": targets}]
        (file := folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        self._address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{self._address}"
        flags = f"--config.file={file}", f"--storage.tsdb.path={folder / 'tsdb'}"
        words = program, *flags, f"--web.listen-address={self._address}"
        words += f"--web.user-assets={ROOT / 'docs'}", f"--web.external-url={self.url}"
        self.process = Child(words, folder / "prometheus.log")

    def ask(self, path, **parameters):
        url = f"{self.url}/api/v1/{path}?{urlencode(parameters)}"
        try:
            return json.load(urlopen(url, timeout=PATIENCE_S))["data"]
        except HTTPError as error:
            assert error.code == 503, error.read()  # it is starting
        except OSError:
            assert self.process.poll() is None, self.process.output()
        return None

    def query(self, expression):
        """The label sets and values, but for NaN, which a panel cannot draw."""
        found = (self.ask("query", query=expression) or {"result": []})["result"]
        pairs = [(each["metric"], float(each["value"][1])) for each in found]
        return [(labels, value) for labels, value in pairs if math.isfinite(value)]


def filled(text, sensor=SENSOR):
    """As Grafana puts its variables in."""
    escaped = re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", sensor)
    for name, value in {"$lead": "900", "$window": "5m", "$__range": "1h"}.items():
        text = text.replace(name, value)
    return text.replace("${sensor:regex}", escaped)


DASHBOARDS = grafana.on("prometheus")
TARGETS = {
    (name, panel["id"], target["refId"], panel["title"]): target
    for name, dashboard in DASHBOARDS.items()
    for panel in dashboard["panels"]
    for target in panel.get("targets", ())
}


@pytest.fixture
def scraping(prometheus, service, postgres):
    """Prometheus, and a function that sends the road's next readings and gives one sensor's."""
    ports = {name: free_port() for name in ("worker", "meter", "sink")}
    server = Prometheus(prometheus, service.folder, ports)
    service.processes.append(server.process)
    settings = service.settings(partitions=1)
    ensure_topics(settings)
    service.start("run", "--metrics-port", ports["worker"], "--shadow", "persistence")
    ramp = "--ramp", "r", "--upstream", SENSOR, "--capacity", 6000, "--event-time"
    service.start("meter", *ramp, "--metrics-port", ports["meter"])
    database = postgres.url(postgres.new_database())
    service.start("sink", "--database", database, "--metrics-port", ports["sink"])

    road = SimulatedRoad(first_morning_s(time.time(), ZoneInfo("UTC")), ZoneInfo("UTC"))
    publisher, intervals = Publisher(settings), road.intervals()

    def send(readings, learn_only=False):
        named = readings.with_columns(pl.col("sensor_id").replace(UPSTREAM_OF_RAMP, SENSOR))
        publisher.send(named.filter(pl.col("sensor_id").is_in([SENSOR, "sim-on-ramp"])), learn_only)
        publisher.flush()
        return named.filter(sensor_id=SENSOR)["count"][-1] * 12

    send(road.history(), learn_only=True)
    wait_until(lambda: server.query("roadcast_sensors == 2"), what="scrape of a warm worker")
    return server, lambda: send(next(intervals))


def test_every_panel_variable_and_alert_finds_its_data(scraping):
    server, advance = scraping
    flow = filled("roadcast_sensor_flow_vehicles_per_hour{sensor_id=~`${sensor:regex}`}")
    empty, deadline_s = dict(TARGETS), time.monotonic() + 60
    while empty and time.monotonic() < deadline_s:
        *_, flow_veh_h = (advance() for _ in range(4))
        wait_until(lambda: server.query(f"{flow} == {flow_veh_h}"))  # noqa: B023
        empty = {key: t for key, t in empty.items() if not server.query(filled(t["expr"]))}
    assert not empty

    for key, target in TARGETS.items():
        results = server.query(filled(target["expr"]))
        legend = re.findall(r"\{\{(\w+)\}\}", target.get("legendFormat", ""))
        lines = {tuple(labels[name] for name in legend) for labels, _ in results}
        assert len(lines) == len(results), f"two lines of {key} have one name"

    offered = set()
    for dashboard in DASHBOARDS.values():
        for variable in dashboard["templating"]["list"]:
            if call := re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]):
                values = {labels[call[2]] for labels, _ in server.query(filled(call[1]))}
                assert values & {SENSOR, "900"}, variable["name"]
                offered.add(variable["name"])
    assert offered == {"sensor", "lead"}

    for rule in alert_rules():
        for series in re.findall(r"\b(?:roadcast_\w+|process_\w+|up\b)(?:\{.*?\})?", rule["expr"]):
            assert "job=" in series or server.query(series), f"{rule['alert']} reads {series}"
    with urlopen(f"{server.url}/user/runbook.md", timeout=PATIENCE_S) as runbook:
        assert b"### RoadcastNoWorker" in runbook.read()
    assert not server.query(alert_rules()[0]["expr"]), "a healthy worker is missed"
    assert server.query('roadcast_latency_seconds_bucket{le=~"[2-9][0-9].*"}'), "none above 10 s"
    assert not server.query('ALERTS{alertstate="firing"}')
