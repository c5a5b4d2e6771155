"""What the report holds. tests/web/test_report_page.py opens it in a browser."""

import json
from datetime import UTC, datetime
from pathlib import Path

from lxml import html

from tests.backtest.files import traffic, write

HELD = "--model", "persistence"


def report(backtest, *words):
    backtest(*words, "--report", "report.html")
    page = html.fromstring(Path("report.html").read_text("utf-8"))
    return page, json.loads(page.get_element_by_id("data").text)


def test_hundreds_of_sensors_make_a_small_page_that_lists_them_all(backtest):
    sensors = {f"s{i}": traffic(4, seed=i, minutes=15) for i in range(300)}
    page, data = report(backtest, write("in.csv", sensors, minutes=15))
    assert Path("report.html").stat().st_size < 2_500_000
    assert len(page.xpath("//section[contains(@class, 'sensors')]//tbody/tr")) == 300
    assert 100 < len(data["sensors"]) < 300


def test_the_user_chooses_the_sensors_and_the_last_day(backtest):
    file = write("in.csv", dict.fromkeys(["A1-1", "A1-2", "B[2]", "C"], traffic(3)))
    chosen = "--report-sensors", "A1-*,B[2]", "--report-day", "2024-03-05"
    _, data = report(backtest, file, *HELD, *chosen)
    assert [sensor["id"] for sensor in data["sensors"]] == ["A1-1", "A1-2", "B[2]"]
    assert data["sensors"][0]["midnights_s"][-1] == datetime(2024, 3, 6, tzinfo=UTC).timestamp()


def test_days_follow_the_roads_clock_when_it_changes(backtest):
    file = write("in.csv", {"a": traffic(3)}, start=datetime(2024, 10, 26))
    _, data = report(backtest, file, *HELD, "--timezone", "Europe/Paris")
    first, second, third, _ = data["sensors"][0]["midnights_s"]
    assert (second - first, third - second) == (24 * 3600, 25 * 3600)


def test_the_curves_of_a_hand_worked_case(backtest):
    # Errors of 120, 240 and 240 veh/h, which are 50%, 50% and 100%, just after local midnight.
    file = write("in.csv", {"a": [10, 20, 40, 20]})
    _, data = report(backtest, file, *HELD, "--horizon", "10min", "--timezone", "Asia/Tokyo")
    (curves,) = data["errors"][0]["models"]
    assert curves["by_lead"] == [200, 180]
    assert curves["by_hour"][0] == [200] + [None] * 23
    assert [curves["within_pct"][0][ape] for ape in (49, 50, 99, 100)] == [0, 66.7, 66.7, 100]


def test_it_links_to_nothing_and_names_no_folder_of_the_senders(backtest, tmp_path):
    page, _ = report(backtest, write(tmp_path / "in.csv", {"a": [1, 2, 3]}), *HELD)
    assert page.xpath("//@src | //@href") == []
    assert tmp_path.name not in Path("report.html").read_text("utf-8")


def test_a_report_on_the_current_folder_has_its_name_and_whole_notes(backtest, tmp_path):
    write("in.csv", {"a": [1, 2, 3]})
    page, _ = report(backtest, ".", *HELD)
    assert page.findtext(".//h1") == tmp_path.name
    assert "No reading was refused." in [note.text for note in page.iter("li")]


def test_a_file_with_nothing_to_score_says_so_and_shows_no_nan(backtest):
    page, _ = report(
        backtest, write("in.csv", {"a": [1] + [None] * 30 + [2]}), *HELD, "--period", "5min"
    )
    text = page.find(".//main").text_content()
    assert "2 forecasts made, but no later reading scores any." in text
    assert " nan" not in text
