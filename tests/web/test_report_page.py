"""A backtest's report in Chromium."""

from datetime import UTC, datetime

import polars as pl
import pytest
from playwright.sync_api import expect

from stream_app.backtest.session import Request, backtest
from stream_app.formats import FileOptions
from stream_app.settings import load
from tests.backtest.files import traffic, write
from tests.support import motorway
from tests.web.events import HOSTILE

COUNTS = traffic(3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    quiet = [count // 2 for count in COUNTS[:400]] + [None] * 24 + COUNTS[424:]
    file = write(folder / "<b>&.csv", {"busy": COUNTS, HOSTILE: quiet})
    outputs = {"--report": folder / "report.html", "--forecasts": folder / "forecasts.parquet"}
    flags = {"timezone": "Europe/Paris", "model": "profile-kalman,persistence"}
    backtest(Request([file], FileOptions(), None, outputs), load(flags, environ={}))
    return folder


def test_it_plots_the_readings_and_forecasts_of_the_chosen_day(page, folder):
    page.goto((folder / "report.html").as_uri())
    expect(page.locator("canvas")).to_have_count(6)
    page.get_by_label("Previous day").click()
    page.locator("#lead").select_option("60 min ahead")
    view = page.evaluate("({ x: charts.flow.view.x, series: charts.flow.view.series })")
    series = {one["label"]: one for one in view["series"]}
    midnight = datetime(2024, 3, 4, 23, tzinfo=UTC)
    made = pl.read_parquet(folder / "forecasts.parquet").filter(
        (pl.col("target") - pl.col("origin")).dt.total_minutes() == 60,
        pl.col("target") >= midnight,
        sensor_id="busy",
    )[:288]
    assert view["x"][0] == midnight.timestamp()
    assert series["Actual"]["y"] == [12 * count for count in COUNTS[288:576]]
    assert series["Forecast"]["y"] == pytest.approx(made["flow_veh_h"].to_list(), abs=0.5)
    assert series["95% band"]["upper"] == pytest.approx(made["upper_95"].to_list(), abs=0.5)


def test_it_shows_alerts_and_the_ranking_with_names_as_text_and_fits_a_phone(page, folder):
    page.set_viewport_size({"width": 340, "height": 700})
    page.goto((folder / "report.html").as_uri())
    expect(page.locator("h1")).to_have_text("<b>&.csv")
    expect(page.get_by_role("group", name="Models by MAE").locator("tbody tr")).to_have_count(2)
    page.get_by_role("button", name=HOSTILE).click()
    page.locator("#date").select_option("Tue 5 Mar 2024")
    expect(page.locator("#alerts")).to_contain_text("Sensor fault09:50 to 11:25")
    assert page.locator("img").count() == 0
    assert page.evaluate("window.ran") is None
    assert page.evaluate("document.documentElement.scrollWidth") == 340


def test_it_plots_a_roads_travel_times_with_its_name_as_text(page, tmp_path):
    sent = motorway.messages(6, motorway.DAY)
    pl.DataFrame(sent).write_csv(counts := tmp_path / "counts.csv")
    sites = {"sensor_id": motorway.names(6), "road": HOSTILE, "position_km": range(6)}
    pl.DataFrame(sites).write_csv(roads := tmp_path / "roads.csv")
    outputs = {"--report": tmp_path / "report.html", "--travel-times": tmp_path / "trips.parquet"}
    settings = load({"roads": str(roads)}, environ={})
    backtest(Request([str(counts)], FileOptions(), None, outputs), settings)
    page.set_viewport_size({"width": 340, "height": 700})
    page.goto(outputs["--report"].as_uri())
    expect(page.get_by_role("group", name="Roads: travel time")).to_contain_text(HOSTILE)
    series = {one["label"]: one["y"] for one in page.evaluate("charts.trips.view.series")}
    made_s = pl.read_parquet(outputs["--travel-times"])["travel_time_s"][::12]
    assert series["Forecast"][1:] == pytest.approx((made_s / 60).to_list()[:-1], abs=0.01)
    assert series["Driven"][102] == pytest.approx((2 * 36 + 3 * 120) / 60, rel=0.05)
    assert page.evaluate("window.ran") is None
    assert page.evaluate("document.documentElement.scrollWidth") == 340
