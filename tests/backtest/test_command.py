from datetime import UTC, datetime
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from forecasters.registry import MODELS
from stream_app.backtest import outputs, plan
from stream_app.errors import RoadcastError, UserError
from stream_app.settings import Settings
from tests.backtest.files import traffic, write

HELD = "--model", "persistence"


def row(result, first):
    """The cells of the printed row that starts with `first`."""
    (line,) = (line for line in result.stdout.splitlines() if line.startswith(f"{first} "))
    return line.removeprefix(first).split()


def test_it_prints_hand_worked_errors_by_lead(backtest):
    # 120, 240, 480 and 240 veh/h. One step on, the errors are 120, 240 and 240; two on, 360 and 0.
    result = backtest(write("in.csv", {"a": [10, 20, 40, 20]}), *HELD, "--horizon", "10min")
    assert row(result, "5 min")[:3] == row(result, "5 min")[5:8] == ["200.0", "207.8", "66.7%"]
    assert row(result, "10 min")[:3] == ["180.0", "254.6", "37.5%"]
    assert row(result, "all")[0] == "192.0"


def test_the_printed_error_and_coverage_are_those_of_the_forecasts_file(backtest):
    counts = traffic(3)
    result = backtest(write("in.csv", {"a": counts}), "--forecasts", "out.parquet")
    forecasts = pl.read_parquet("out.parquet")
    times = forecasts["origin"].unique().sort()
    joined = forecasts.join(
        pl.DataFrame({"target": times, "actual": [12.0 * n for n in counts]}), on="target"
    )
    mae, inside = joined.select(
        mae=(pl.col("flow_veh_h") - pl.col("actual")).abs().mean(),
        inside=100 * pl.col("actual").is_between("lower_80", "upper_80").mean(),
    ).row(0)
    assert (row(result, "all")[0], row(result, "all")[3]) == (f"{mae:,.1f}", f"{inside:.1f}%")


def test_it_takes_the_files_own_interval_unless_one_is_given(backtest):
    file = write("in.csv", {"a": [1, 2, 3, 4]}, minutes=1)
    backtest(file, *HELD, "--horizon", "2min", "--forecasts", "own.csv")
    backtest(file, *HELD, "--horizon", "2min", "--interval", "2min", "--forecasts", "summed.csv")
    assert pl.read_csv("own.csv")["flow_veh_h"].to_list() == [60, 60, 120, 120, 180, 180, 240, 240]
    assert pl.read_csv("summed.csv")["flow_veh_h"].to_list() == [90, 210]


def test_sensors_with_different_intervals_get_a_table_each(backtest):
    files = write("a.csv", {"a": [1, 2, 3]}), write("b.csv", {"b": [1, 2, 3]}, minutes=15)
    printed = backtest(*files, *HELD).stdout
    assert "5 min intervals" in printed.replace("15 min", "")
    assert "15 min intervals" in printed


def test_score_from_is_local_and_earlier_readings_still_teach(backtest):
    file, zone = write("in.csv", {"a": traffic(2)}), ("--timezone", "Europe/Paris")
    backtest(file, *zone, "--forecasts", "whole.parquet")
    backtest(file, *zone, "--forecasts", "part.parquet", "--score-from", "2024-03-05")
    midnight = datetime(2024, 3, 4, 23, tzinfo=UTC)
    assert_frame_equal(
        pl.read_parquet("part.parquet"),
        pl.read_parquet("whole.parquet").filter(pl.col("origin") >= midnight),
    )


@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz", "out[1].parquet"])
def test_the_forecasts_do_not_depend_on_the_format_or_the_batches(backtest, monkeypatch, name):
    file = write("in.csv", {"a": traffic(1), "b": traffic(1, seed=1)})
    backtest(file, "--forecasts", "once.parquet")
    monkeypatch.setattr("stream_app.backtest.trial._BATCH_FORECASTS", 12 * 77)
    backtest(file, "--forecasts", name)
    once, data = pl.read_parquet("once.parquet"), Path(name).read_bytes()
    again = pl.read_parquet(data) if "parquet" in name else pl.read_csv(data, schema=once.schema)
    assert_frame_equal(again, once, check_row_order=False)
    assert once.height == 2 * 288 * 12
    assert once.columns == [
        "sensor_id", "origin", "target", "flow_veh_h", "lower_80", "upper_80", "lower_95",
        "upper_95",
    ]  # fmt: skip


def test_an_id_that_is_a_formula_stays_text_in_a_spreadsheet(backtest):
    backtest(write("in.csv", {"=1+1": [1, 2]}), *HELD, "--forecasts", "out.csv")
    assert set(pl.read_csv("out.csv")["sensor_id"]) == {"'=1+1"}


def test_an_alert_is_one_row_from_its_opening_to_its_end(backtest):
    counts = traffic(1)
    silent = counts[:120] + [None] * 24 + counts[144:]  # from 10:00 to 12:00
    backtest(write("in.csv", {"a": counts, "b": silent}), "--alerts", "alerts.csv")
    alerts = pl.read_csv("alerts.csv").filter(reason="silent")
    assert alerts.select("sensor_id", "kind", "opened_at", "resolved_at").rows() == [
        ("b", "sensor_fault", "2024-03-04T10:30:00Z", "2024-03-04T12:05:00Z")
    ]


def test_no_alerts_give_a_file_with_its_columns(backtest):
    backtest(write("in.csv", {"a": [1, 2]}), *HELD, "--alerts", "alerts.parquet")
    alerts = pl.read_parquet("alerts.parquet")
    assert alerts.is_empty()
    assert alerts.columns[:4] == ["sensor_id", "kind", "opened_at", "resolved_at"]


def test_models_are_ranked_by_error_and_the_files_are_the_first_ones(backtest):
    counts = traffic(10)
    models = "--model", "persistence,profile-kalman", "--score-from", "2024-03-12"
    result = backtest(write("in.csv", {"a": counts}), *models, "--forecasts", "out.csv")
    assert (row(result, "profile-kalman")[0], row(result, "persistence")[0]) == ("1", "2")
    assert pl.read_csv("out.csv")["flow_veh_h"][-1] == 12 * counts[-1]


def test_all_is_every_model_once_with_the_default_first():
    models = plan.chosen_models(Settings(model="all"))
    assert models[0] == "profile-kalman"
    assert sorted(models) == sorted(MODELS)


def test_a_ranking_overrides_the_rules_that_one_model_obeys(backtest):
    Path("c.toml").write_text('[[sensors]]\nmatch = "a"\nmodel = "persistence"\n')
    file = write("in.csv", {"a": traffic(2)})
    assert row(backtest(file, "--config", "c.toml"), "all")[-1] == "0.0%"
    ranking = backtest(file, "--config", "c.toml", "--model", "profile-kalman,persistence")
    assert row(ranking, "profile-kalman")[-1] != "0.0%"


def test_a_reading_that_the_service_would_reject_is_refused_and_named(backtest):
    far = write("far.csv", {"b": [1, 2]}, start=datetime(2090, 1, 1))
    result = backtest(write("in.csv", {"a": [1, 2, 3]}), far, *HELD)
    assert "Refused 2 readings (future), the first of sensor 'b' at 2090-01-01" in result.stderr
    assert "3 forecasts scored" in result.stderr


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--model", "persistance"], "Unknown model 'persistance'.*persistence"),
        (["--score-from", "March"], "write a date as 2026-03-02"),
        (["--score-from", "2030-01-01"], "after the last reading"),
        (["--forecasts", "in.csv"], "also an input"),
        ([".", "--alerts", "x.csv"], "where every table is read as input"),
        (["--forecasts", "x.csv", "--alerts", "./x.csv"], "also the file for --"),
        (["--forecasts", "out.txt"], "end the name with .parquet"),
        (["--alerts", "nowhere/out.csv"], "Cannot write nowhere/out.csv"),
        (["--report", "r.html", "--report-sensors", "zzz"], "Check --report-sensors"),
        (["--interval", "1h", "--forecasts", "x.csv"], "Nothing could be forecast"),
    ],
)
def test_a_mistake_gets_advice_and_leaves_no_file(backtest, flags, said):
    with pytest.raises(UserError, match=said):
        backtest(write("in.csv", {"a": [1, 2, 3]}), *HELD, *flags)
    assert [path.name for path in Path().iterdir()] == ["in.csv"]


def test_a_stopped_backtest_fails_and_keeps_the_earlier_file(backtest, monkeypatch):
    def press_ctrl_c(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(outputs.Output, "finish", press_ctrl_c)
    Path("out.csv").write_text("earlier")
    with pytest.raises(RoadcastError, match="stopped"):
        backtest(write("in.csv", {"a": [1, 2, 3]}), *HELD, "--forecasts", "out.csv")
    assert Path("out.csv").read_text() == "earlier"
    assert sorted(path.name for path in Path().iterdir()) == ["in.csv", "out.csv"]
