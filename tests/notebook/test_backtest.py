import pickle
import re
from datetime import timedelta

import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner
from polars.testing import assert_frame_equal

import roadcast
from roadcast import messages, tables
from stream_app.cli.backtest import command
from tests.release.surface import ROOT
from tests.support import motorway

READINGS = pl.DataFrame(motorway.messages(5, 400))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    READINGS.write_csv("counts.csv")
    motorway.write_roads(tmp_path / "roads.csv", 5)
    return tmp_path


def run(*flags):
    return CliRunner().invoke(command, list(flags), catch_exceptions=False)


def test_the_manuals_examples_run(folder):
    for name in ("counts.csv", "roads.csv"):
        (folder / name).write_text((folder / name).read_text().replace("A1-2", "A1-12"))
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/notebooks.md").read_text(), re.S)
    assert blocks[0].count("\n") <= 10
    exec("".join(blocks), names := {})
    assert_frame_equal(names["model"].forecast(), names["forecast"])
    assert (names["forecast"].height, names["trips"].height) == (60, 12)


def test_it_gives_the_commands_rows_and_tables(folder, monkeypatch):
    monkeypatch.setattr(tables, "_HELD_ROWS", 1000)
    names = "forecasts", "alerts", "speeds", "travel_times", "queues"
    outputs = [f"--{name.replace('_', '-')}={name}.parquet" for name in names]
    printed = run("counts.csv", "--roads=roads.csv", "--score-from=2026-03-02T06:00", *outputs)
    result = roadcast.backtest(READINGS, roads="roads.csv", score_from="2026-03-02 06:00")
    result = pickle.loads(pickle.dumps(result))
    for name in names:
        assert_frame_equal(getattr(result, name), pl.read_parquet(f"{name}.parquet"))
    assert result.queues.height and repr(result).endswith(printed.stdout)


def test_scores_are_those_of_the_forecasts():
    frame = pd.DataFrame(READINGS.rename({"count": "n"}).to_dict(as_series=False))
    result = roadcast.backtest(frame, model=["hkf2", "persistence"], count="n")
    seen = frame.assign(target=pd.to_datetime(frame.timestamp))
    rows = result.forecasts.merge(seen, on=["sensor_id", "target"])
    error = (rows.flow_veh_h - 12 * rows.n).abs()
    for scores, by in (
        (result.scores, rows.target - rows.origin),
        (result.sensor_scores, rows.sensor_id),
    ):
        assert set(scores.model) == {"hkf2", "persistence"}
        got = scores[scores.model == "hkf2"].mae_veh_h
        assert got.tolist() == pytest.approx(error.groupby(by).mean().tolist())


def test_a_file_of_speeds_alone_is_scored_where_speeds_are_forecast(folder):
    READINGS.drop("count").write_csv("speeds.csv")
    run("speeds.csv", "--roads=roads.csv", "--travel-times=trips.csv", "--forecasts=flows.csv")
    assert pl.read_csv("trips.csv")["travel_time_s"].median() == pytest.approx(144, rel=0.05)
    assert pl.read_csv("flows.csv").is_empty()
    readings = roadcast.read("speeds.csv", quiet=True)
    assert roadcast.backtest(readings, forecast_speeds=True).speeds.height == 5 * 400 * 12
    with pytest.raises(roadcast.InputError, match="forecast_speeds=True"):
        roadcast.backtest(readings)


def test_a_plot_draws_the_lead_and_period_asked_for():
    result = roadcast.backtest(READINGS.with_columns(sensor_id=r"$\x" + pl.col("sensor_id") + "$"))
    ax = result.plot(r"$\xA1-0$", lead="10min", start="2026-03-02 07:00", end="2026-03-02 08:00")
    ax.figure.canvas.draw()  # the id is not taken for a formula
    forecast, observed = (line.get_ydata().tolist() for line in ax.lines)
    assert observed == [12 * n for n in READINGS["count"][84 * 5 : 96 * 5 : 5]]
    ahead = pl.col("target") - pl.col("origin") == timedelta(minutes=10)
    assert forecast == result.forecasts.filter(ahead)["flow_veh_h"][82 * 5 : 94 * 5 : 5].to_list()
    with pytest.raises(roadcast.InputError, match="Choose from 5min, 10min"):
        result.plot(r"$\xA1-0$", lead="7min")
    with pytest.raises(roadcast.InputError, match="A1-4"):
        result.plot("B")


def test_a_models_plot_is_its_forecast():
    model = roadcast.Model().learn(READINGS[::5])
    assert model.plot().lines[0].get_ydata().tolist() == model.forecast()["flow_veh_h"].to_list()


def test_only_long_work_shows_its_progress(capsys, monkeypatch):
    roadcast.Model().learn(READINGS)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(messages, "_LONG_READINGS", 2000)
    roadcast.Model().learn(READINGS)
    assert "of 2,000 readings" in capsys.readouterr().err


def test_reads_hints_are_keywords_that_work(folder):
    (folder / "odd.csv").write_text("time,site,cars,big trucks\n01/02/2026 07:00,A,5,1")
    how = {}
    for _ in range(2):
        with pytest.raises(roadcast.InputError) as refusal:
            roadcast.read("odd.csv", **how)
        how |= [re.search(r"(\w+)='(.*?)'", str(refusal.value)).groups()]
    assert how == {"value_field": "cars,big trucks", "dates": "day-first"}
    row = roadcast.read(folder / "odd.csv", library="pandas", **how).iloc[0]
    assert (row["timestamp"], row["count"]) == (pd.Timestamp("2026-02-01 07:00Z"), 5 + 1)
    with pytest.raises(TypeError, match="value_field"):
        roadcast.read("odd.csv", value_feild="cars")
