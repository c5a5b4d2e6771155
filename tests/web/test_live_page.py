"""The live page in Chromium, on real Kafka."""

import json
import time

import psutil
from confluent_kafka import Producer
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from stream_app.kafka.topics import ensure_topics
from stream_app.local.broker import LocalBroker
from tests.support.service import Service, free_port, wait_until
from tests.web.events import (
    HOSTILE,
    MORNING_S,
    Site,
    alert,
    forecast,
    get,
    last_interval_s,
    metering,
    stamp,
)


def drawn(page, chart):
    """A chart's series, by label."""
    return dict(page.evaluate(f"{chart}.view.series.map(({{ label, y }}) => [label, y])"))


def test_an_empty_page_fills_from_a_worker_and_an_id_full_of_html_stays_text(service, page):
    site, metrics_port, asked = Site(service), free_port(), []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(site.url)
    expect(page.locator("#empty")).to_be_visible()
    expect(page.locator("#empty")).to_contain_text(service.topic("forecasts"))

    service.start("run", "--metrics-port", metrics_port)
    service.partitions("readings")
    last_s = last_interval_s()
    service.send(
        {"sensor_id": HOSTILE, "timestamp": stamp(last_s - 300 * ago), "count": 100 + ago % 7}
        for ago in range(40, 0, -1)
    )
    page.locator("#sensors a").click()
    service.send([{"sensor_id": HOSTILE, "timestamp": stamp(last_s), "count": 111}])
    expect(page.locator("#figures .value").first).to_have_text("1,332 veh/h")
    expect(page.locator("#status")).to_have_text("Live")
    expect(page.locator("#volatility canvas")).to_be_visible()
    published = service.read("forecasts", at_least=41)
    series = drawn(page, "flowChart")
    assert series["Forecast"][-12:] == published[-1]["flow_veh_h"]
    assert series["95% band"][-12:] == published[-1]["lower_95"]
    assert series["Forecast 15 min earlier"][-13] == published[-4]["flow_veh_h"][2]

    service.send([alert(HOSTILE, last_s, message=HOSTILE)], "alerts")
    service.send([metering(HOSTILE, time.time(), reason=HOSTILE)], "metering")
    for place in ("#name", "#sensors .id", "#alerts .id", "#ramps .id"):
        expect(page.locator(place).first).to_have_text(HOSTILE)
    assert page.title() == f"{HOSTILE} · roadcast"
    assert page.locator("main img").count() == 0
    assert page.evaluate("window.ran") is None
    assert site.json(page.locator("#json").get_attribute("href"))["sensor_id"] == HOSTILE
    assert all(url.startswith(site.url) for url in asked)
    assert asked.count(site.url) == 1  # it was never reloaded

    def labelled():
        text = get(f"http://127.0.0.1:{metrics_port}/metrics").read().decode()
        samples = [s for family in text_string_to_metric_families(text) for s in family.samples]
        return {sample.labels["sensor_id"] for sample in samples if "sensor_id" in sample.labels}

    assert wait_until(labelled) == {HOSTILE}


def test_a_network_can_be_used_by_keyboard_and_on_a_phone(service, page):
    ensure_topics(service.settings())
    service.send([forecast(f"A1-{km}", MORNING_S, 1000.0 + km) for km in range(60)], "forecasts")
    service.send([alert("A1-42", MORNING_S - 600)], "alerts")
    service.send([metering("J4 ramp", time.time() + 600, 720.0)], "metering")
    page.goto(Site(service, "--timezone", "Asia/Kolkata", "--simulated").url)
    rows = page.locator("#sensors a")
    expect(rows.first).to_contain_text("A1-42Flow changed1,042 veh/h")
    expect(page.locator("#ramps")).to_contain_text("J4 rampMetering720 veh/h")
    expect(page.get_by_text("Simulated data")).to_be_visible()
    expect(page.locator("#road-time")).to_have_text("Mon 4 Mar 2024, 12:35 Asia/Kolkata")
    expect(page.locator("#alerts time")).to_have_text("since 12:20")
    page.get_by_label("Next page").press("Enter")
    expect(page.locator("#range")).to_have_text("51–60 of 60")

    page.keyboard.press("/")
    page.keyboard.type("a1-5")
    expect(rows).to_have_count(11)
    for key in ("ArrowDown", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#name")).to_have_text("A1-50")
    service.send([forecast("A1-50", MORNING_S + 300, 2000.0)], "forecasts")
    expect(rows.nth(1)).to_contain_text("2,000")
    expect(rows.nth(1)).to_be_focused()
    page.locator("#flow").press("End")
    expect(page.locator("#flow .readout")).to_contain_text(
        "Mon 4 Mar 12:50Forecast1,300 veh/h80% band1,200–1,400 veh/h"
    )

    page.set_viewport_size({"width": 340, "height": 700})
    expect(page.locator("#overview")).to_be_hidden()
    wait_until(lambda: page.evaluate("document.documentElement.scrollWidth") == 340)
    page.get_by_text("All sensors").first.click()
    expect(rows.first).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 340
    rows.first.click()
    expect(page.locator("#name")).to_have_text("A1-5")
    expect(page.locator("#flow canvas")).to_be_visible()


def test_it_says_when_data_is_stale_and_when_kafka_or_its_own_server_is_gone(page, tmp_path):
    broker = LocalBroker(free_port(), tmp_path / "kafka").start()  # its own, to take away
    service = Service(broker.address, tmp_path)
    try:
        ensure_topics(service.settings(partitions=1), (service.topic("forecasts"),))
        producer, event = Producer(service.client), json.dumps(forecast("a", MORNING_S))
        producer.produce(service.topic("forecasts"), event, timestamp=last_interval_s() * 1000)
        assert producer.flush(60) == 0
        site, status = Site(service), page.locator("#status")
        page.goto(site.url)
        expect(page.locator("#sensors a")).to_have_count(1)

        psutil.Process(broker.process.pid).suspend()
        expect(status).to_have_text("Kafka unreachable")
        assert site.json("api/forecast?sensor=a")["stale"] is True
        psutil.Process(broker.process.pid).resume()
        expect(status).to_have_text("Stale")
        expect(page.locator("#notice")).to_contain_text("The whole feed has stopped.")
        expect(page.locator("#notice")).to_contain_text("from Mon 4 Mar 2024 07:05 and has expired")
        service.send([forecast("a", last_interval_s())], "forecasts")
        expect(status).to_have_text("Live")
        expect(page.locator("#notice")).to_be_hidden()

        site.process.end()
        expect(status).to_have_text("Offline")
    finally:
        service.close()
        broker.kill()
