"""Roads on the live page and in the JSON routes, in Chromium and on real Kafka."""

import time

import pytest
from playwright.sync_api import expect

from stream_app.kafka.topics import EVENTS, ensure_topics
from tests.support.service import wait_until
from tests.web.events import (
    HOSTILE,
    Site,
    alert,
    forecast,
    last_interval_s,
    metering,
    queue,
    rejected,
    speed,
    travel_time,
)

SENSORS = [f"A1-{km}" for km in range(6)]
RAMP = "The long slip road from the industrial estate at junction 4"


@pytest.fixture
def site(service):
    """Road A1, with a queue from its second sensor to its fourth."""
    ensure_topics(service.settings(partitions=1))
    names = map(service.topic, ("speeds", "travel-times", "queues"))
    ensure_topics(service.settings(), specs=dict.fromkeys(names, EVENTS))
    now_s = last_interval_s()
    for origin_s in range(now_s - 900, now_s + 1, 300):
        slow = {1, 2, 3} if origin_s == now_s else ()
        speeds = [
            speed(s, origin_s, 26.0 if km in slow else 100.0, km=km) for km, s in enumerate(SENSORS)
        ]
        service.send(speeds, "speeds")
    service.send([forecast(name, now_s) for name in (*SENSORS, "alone")], "forecasts")
    service.send([travel_time("A1", now_s)], "travel-times")
    service.send([queue("A1", now_s + 300, now_s, SENSORS[1:4])], "queues")
    service.send([alert(name, now_s + 300) for name in ("A1-1", "A1-2", "alone")], "alerts")
    place = {"road": "A1", "position_km": 12.5}
    service.send([metering(RAMP, time.time() + 600) | place], "metering")
    roads = service.folder / "roads.csv"
    rows = [f"{s},A1,{10 + km},<b>Exit {km},52,{5 + km / 68}" for km, s in enumerate(SENSORS)]
    roads.write_text("\n".join(["sensor_id,road,position_km,name,latitude,longitude", *rows]))
    site = Site(service, "--roads", roads)
    site.wait_for("live")
    return site


def test_the_page_opens_on_the_road_with_its_queue_and_map_and_calls_no_other_site(site, page):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(site.url)
    expect(page.locator("#road-name")).to_have_text("A1")
    figures = page.locator("#road-figures")
    expect(figures).to_contain_text("10.0 min80% band 9.0–12.0")
    expect(figures).to_contain_text("+3.0 minusual 7.0 · free flow 6.0")
    expect(figures).to_contain_text("26 km/h<b>Exit 1")
    expect(page.locator("#queues")).to_contain_text("2.0 km · 4.0 min delay")
    expect(page.locator("#queues summary")).to_have_text("2 sensor alerts")
    expect(page.locator("#alerts .id")).to_have_text(["alone"])
    expect(page.locator("#alerts")).to_contain_text("It is now 1,000 veh/h.")
    expect(page.locator("#diagram .meter")).to_have_text("Metering900 veh/h")
    expect(page.locator("#map .stretch")).to_have_count(6)

    for key in ("ArrowUp", "ArrowUp"):
        page.locator("#diagram").press(key)
    expect(page.locator("#diagram .readout")).to_contain_text("Measured26 km/h")
    page.locator("#diagram").press("End")
    expect(page.locator("#diagram .readout")).to_contain_text("Chance of congestion90%")
    page.get_by_label("Units").select_option("mph")
    expect(figures).to_contain_text("16 mph")
    expect(page.locator("#queues")).to_contain_text("1.2 mi · 4.0 min")

    page.locator("#sensors a", has_text="Exit 2").click()
    expect(page.locator("#speed canvas")).to_be_visible()
    for chart in ("speedChart", "flowChart"):
        assert "Usual" in page.evaluate(f"{chart}.view.series.map((series) => series.label)")
    assert page.locator("main b", has_text="Exit").count() == 0
    assert all(url.startswith(site.url) for url in asked)


def test_a_phone_has_a_tab_for_each_part_and_shows_a_ramps_whole_name(site, page):
    page.set_viewport_size({"width": 340, "height": 700})
    page.goto(site.url)
    expect(page.locator("#diagram canvas")).to_be_visible()
    expect(page.locator("#tabs a:visible")).to_have_text(
        ["Road", "Sensors 7", "Alerts 2", "Ramps 1"]
    )
    page.locator("#tabs").get_by_text("Ramps").click()
    name = page.locator("#ramps .id")
    expect(name).to_be_visible()
    assert name.evaluate("(node) => node.scrollWidth <= node.clientWidth")
    assert page.evaluate("document.documentElement.scrollWidth") == 340


def test_rejections_and_a_road_without_a_travel_time_are_told(service, site, page):
    page.goto(site.url)
    service.send(
        [rejected(detail=HOSTILE), rejected("future"), rejected(detail=HOSTILE)], "rejected"
    )
    expect(page.locator("#rejections-count")).to_contain_text("2 late")
    expect(page.locator("#rejections-example")).to_contain_text(HOSTILE)
    service.send([travel_time("A1", last_interval_s(), (), sensors_filled=9)], "travel-times")
    expect(page.locator("#road-caveat")).to_contain_text(
        "There is no travel time: 2 of the road's 11"
    )
    closed = travel_time("A1", last_interval_s() + 300, (), closed_sensor_ids=["A1-2"])
    service.send([closed], "travel-times")
    expect(page.locator("#road-caveat")).to_contain_text("seems closed at <b>Exit 2")
    expect(page.locator("#road-state")).to_have_text("Seems closed")


def test_the_json_routes(service, site):
    sensors = site.json("api/sensors?road=A1")["sensors"]
    assert [one["sensor_id"] for one in sensors] == SENSORS
    assert (sensors[1]["speed"]["observed_km_h"], sensors[1]["state"]) == (26, "congested")
    assert len(site.json("api/sensors")["sensors"]) == 7
    (road,) = site.json("api/roads")["roads"]
    assert (road["sensor_ids"], road["travel_time"]["travel_time_s"][0]) == (SENSORS, 600)
    assert {a["sensor_id"] for a in site.json("api/alerts?road=A1")["alerts"]} == {"A1-1", "A1-2"}
    (standing,) = site.json("api/queues?state=open")["queues"]
    assert (standing["id"], standing.pop("stale")) == (road["queues"][0]["id"], False)
    service.send([standing | {"state": "resolved", "resolved_at": standing["opened_at"]}], "queues")
    wait_until(lambda: site.json("api/queues?state=open")["queues"] == [])
    assert (
        site.get("api/alerts?sensors=A1-1").status == site.get("api/queues?state=x").status == 400
    )
