import re
import shlex
from pathlib import Path

import polars as pl
import pytest

from stream_app.errors import UserError
from stream_app.settings import Settings
from tests.support import motorway
from tests.support.motorway import DAY, Stages, layout, messages, write_roads

FILES = "--speeds", "speeds.parquet", "--travel-times", "trips.csv", "--queues", "queues.csv"


def given(sent, sensors=6):
    pl.DataFrame(sent).write_csv("counts.csv")
    return "counts.csv", "--roads", write_roads(Path("roads.csv"), sensors)


def row(result, table, first):
    lines = result.stdout.partition(table)[2].splitlines()
    return next(line for line in lines if line.startswith(first)).removeprefix(first).split()


def flat(events, name):
    return [value for event in events for value in event[name]]


def test_the_files_hold_the_numbers_of_the_events_whatever_the_batch(backtest, monkeypatch):
    monkeypatch.setattr("stream_app.backtest.trial._BATCH_FORECASTS", 12 * 100)
    sent = messages(
        6, DAY, lambda *at: None if at[0] > 200 and at[1] == 1 else motorway.rush_hour(*at)
    )
    backtest(*given(sent), *FILES)
    events = Stages(Settings(), layout(6)).run(sent)
    for rows, topic in (
        (pl.read_parquet("speeds.parquet"), "speeds"),
        (pl.read_csv("trips.csv"), "travel-times"),
    ):
        for name in rows.columns[3:]:
            assert rows[name].to_list() == flat(events[topic], name)
    assert pl.read_csv("queues.csv").select("tail_km", "head_km").rows() == [(11.5, 14.5)]


def test_the_printed_errors_are_those_of_the_files(backtest):
    sent = messages(6, 2 * DAY)
    result = backtest(*given(sent), *FILES, "--score-from", "2026-03-03")
    actual = pl.DataFrame(sent).select(
        "sensor_id",
        target=pl.col("timestamp").str.to_datetime(time_zone="UTC", time_unit="ms"),
        actual="speed_km_h",
    )
    speeds = pl.read_parquet("speeds.parquet")
    mae, inside, brier = (
        speeds.join(actual, on=["sensor_id", "target"])
        .select(
            mae=(pl.col("speed_km_h") - pl.col("actual")).abs().mean(),
            inside=100 * pl.col("actual").is_between("lower_80", "upper_80").mean(),
            brier=((pl.col("congestion_probability") - (pl.col("actual") < 60)) ** 2).mean(),
        )
        .row(0)
    )
    printed = row(result, "Speed, 5 min", "all")
    assert (printed[0], printed[1], printed[5]) == (f"{mae:.2f}", f"{inside:.1f}%", f"{brier:.4f}")
    assert speeds.height == 6 * DAY * 12


def test_the_true_travel_time_and_the_signs_error_are_as_worked_by_hand(backtest):
    # 2 km take 72 s at 100 km/h, and 144 s at 50. A sign is wrong for one departure of three.
    sent = [m | {"speed_km_h": 100 if i < 6 else 50} for i, m in enumerate(messages(3, 4))]
    printed = row(backtest(*given(sent, 3)), "Travel time:", "now")
    assert (printed[0], printed[3]) == ("120", "24.0")


def test_it_warns_of_positions_that_run_against_the_traffic(backtest):
    def wave(step, sensor):
        return 30 if (step + sensor) % 20 < 5 else 100

    assert "against the traffic" not in backtest(*given(messages(6, DAY, wave))).stderr
    reverse = messages(6, DAY, lambda step, sensor: wave(step, 5 - sensor))
    assert "on 'A1' seem to run against the traffic" in backtest(*given(reverse)).stderr


def test_it_warns_of_speeds_in_another_unit_than_the_free_flow(backtest):
    sent = messages(6, 120, lambda _, sensor: 62 if sensor == 4 else 100)
    assert "the quick speeds of 'A1-4' are far from" in backtest(*given(sent)).stderr


def test_it_names_sensors_without_readings_and_writes_files_without_rows(backtest):
    result = backtest(*given(messages(2, 5, road="B7")), *FILES, "--report", "report.html")
    assert "no reading is from 6 of the 6 sensors on the roads: 'A1-0'" in result.stderr
    assert "no speed was forecast" in result.stderr
    assert pl.read_parquet("speeds.parquet").shape == (0, 7)
    assert pl.read_csv("trips.csv").shape == (0, 6)


@pytest.mark.parametrize("flag", FILES[::2])
def test_a_road_file_cannot_be_written_without_roads(backtest, flag):
    with pytest.raises(UserError, match=f"{flag} needs --roads"):
        backtest(given(messages(2, 5))[0], flag, "out.csv")


def test_an_output_may_not_replace_the_roads_file(backtest):
    with pytest.raises(UserError, match="is also an input"):
        backtest(*given(messages(2, 5)), "--queues", "roads.csv")


def test_the_manuals_commands_run_on_its_roads_file(backtest):
    page = (Path(__file__).parents[2] / "docs/roads.md").read_text("utf-8")
    given(messages(6, 30))
    Path("roads.csv").write_text(re.search(r"```csv\n(.*?)```", page, re.S)[1])
    for words in re.findall(r"^roadcast backtest (.*)", page, re.M):
        assert "Speed, 5 min intervals" in backtest(*shlex.split(words)).stdout
    for name in ("speeds.parquet", "trips.parquet", "queues.parquet"):
        assert ", ".join(f"`{column}`" for column in pl.read_parquet(name).columns) in page
