"""The schemas, and the examples of docs/events.md, against a real worker's events."""

import json
import re
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import msgspec
import pytest
from jsonschema import Draft7Validator

from docs.schemas.generate import FOLDER, TYPES, files
from stream_app.local.jars import classpath
from stream_app.local.processes import Child
from stream_app.subscriber import Subscription
from tests.subscriber.events import at
from tests.support.programs import needs
from tests.support.service import Service, clean_environment, wait_until

PAGE = (FOLDER.parent / "events.md").read_text(encoding="utf-8")


def validator(topic):
    schema = json.loads((FOLDER / f"{topic}.json").read_text())
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


def examples(language, service=None):
    blocks = re.findall(f"```{language}\n(.*?)```", PAGE, re.DOTALL)
    if service:
        blocks = [re.sub(r'(?<=["\s])roadcast(?=[".])', service.prefix, b) for b in blocks]
        blocks = [block.replace("localhost:9092", service.broker) for block in blocks]
    return blocks


@pytest.fixture(scope="module")
def road(broker, tmp_path_factory):
    """Three weeks of A1-12 up to now; then a stuck sensor and a bad message, for their events."""
    hour_s = int(time.time()) // 3600 * 3600

    def reading(sensor_id, ago, count, **more):
        start = at(hour_s - 3600 * ago).isoformat()
        return {"sensor_id": sensor_id, "timestamp": start, "count": count, **more}

    with closing(Service(broker, tmp_path_factory.mktemp("road"))) as service:
        worker = service.start("run", "--interval", "1h", "--horizon", "3h", "--partitions", 1)
        service.partitions("readings")
        service.send(
            [
                *(
                    reading("A1-12", i, 1500 + i * i % 61, learn_only=i > 3)
                    for i in range(500, 0, -1)
                ),
                *(reading("stuck", i, 777, occupancy_pct=9.5) for i in range(60, 0, -1)),
                b"\xff",
            ]
        )
        meter = service.start("meter", "--ramp", "r", "--upstream", "A1-12", "--capacity", 2500)
        for topic, count in {"forecasts": 63, "alerts": 1, "rejected": 1, "metering": 1}.items():
            service.read(topic, at_least=count)
        worker.end(grace_s=60), meter.end()
        yield service


@pytest.fixture(scope="module")
def last(road):
    event = [event for event in road.read("forecasts") if event["sensor_id"] == "A1-12"][-1]
    assert event["sensor_ok"] and not event["warming_up"]
    return event


def prints(words, text, folder):
    program = Child(words, folder / "output", clean_environment())
    try:
        wait_until(lambda: program.poll() is not None or text in program.output())
        assert text in program.output()
    finally:
        program.end()


def test_the_generated_files_are_current():
    stale = [path.name for path, text in files().items() if path.read_text("utf-8") != text]
    assert not stale, "run python -m docs.schemas.generate"


@pytest.mark.parametrize("topic", ["forecasts", "volatility", "alerts", "rejected", "metering"])
def test_real_events_fit_their_schema_and_their_type(road, topic):
    events, check = road.read(topic, at_least=1), validator(topic)
    asked_for = {f.name for f in msgspec.structs.fields(TYPES[topic]) if f.default is msgspec.UNSET}
    for event in events:
        check.validate(event)
        assert event.keys() == check.schema["properties"].keys() - asked_for
    assert not check.is_valid(events[0] | {"schema": 2})
    with Subscription(TYPES[topic], start="earliest", settings=road.settings()) as typed:
        assert isinstance(wait_until(lambda: typed.poll(1))[0], TYPES[topic])
        assert typed.skipped == 0


def test_the_readings_schema_asks_for_one_of_count_and_flow():
    check, reading = validator("readings"), json.loads(*examples("json"))
    check.validate(reading)
    check.validate(reading | {"count": None, "flow_veh_h": 1704, "unknown": 1})
    for change in ({"count": None}, {"count": -1}, {"flow_veh_h": 1704}, {"timestamp": 5}):
        assert not check.is_valid(reading | change)


def test_the_python_examples_print_the_forecast(road, last, tmp_path):
    latest, iterating = examples("python", road)
    prints([sys.executable, "-c", latest], " veh/h, 80% from ", tmp_path)
    prints([sys.executable, "-c", iterating], f"+00:00 {last['flow_veh_h'][0]}\n", tmp_path)


def test_the_kcat_example_prints_the_last_events(road):
    needs("kcat")
    lines = subprocess.check_output(examples("sh", road)[0].split(), timeout=180).splitlines()
    assert lines
    assert list(map(json.loads, lines)) == road.read("forecasts")[-len(lines) :]


def test_the_java_example_prints_the_trusted_forecast(road, last, tmp_path):
    needs("javac")
    source = Path(tmp_path, "Forecasts.java")
    source.write_text(examples("java", road)[0].replace("my-controller", f"java-{road.prefix}"))
    words = ["java", "-XX:TieredStopAtLevel=1", "-cp", classpath(), str(source)]
    prints(words, f"A1-12 {last['flow_veh_h'][0]}\n", tmp_path)
