import copy
import pickle
from datetime import UTC, date, datetime

import numpy as np
import polars as pl
import pytest

from forecasters import Forecaster
from tests.forecasters.roads import mean_flow_veh_h, run, traffic


def test_it_gives_the_numbers_of_the_service_however_it_is_fed():
    start_s, counts = traffic(16)
    times, road = start_s.astype("M8[s]"), Forecaster()
    road.learn(times[:4200], counts[:4200]).learn([], []).learn(times[4200:], counts[4200:])
    forecast = road.forecast()
    np.testing.assert_array_equal(forecast[1:6], run(start_s, counts).bands[-1])
    assert forecast.target[0] == np.datetime64("2024-01-17T00:00")
    assert forecast.sensor_ok
    assert not forecast.warming_up


@pytest.mark.parametrize(
    "times",
    [
        ["2026-07-01 08:00"],
        ["2026-07-01T06:00:00Z"],
        [datetime(2026, 7, 1, 8)],
        [datetime(2026, 7, 1, 6, tzinfo=UTC)],
        np.array(["2026-07-01T08:00"], "M8[ns]"),
        pl.Series([datetime(2026, 7, 1, 8)]).dt.replace_time_zone("Europe/Paris"),
    ],
)
def test_a_time_without_an_offset_is_local(times):
    forecast = Forecaster(interval_min=5, timezone="Europe/Paris").learn(times, [10]).forecast()
    assert forecast.target[0] == np.datetime64("2026-07-01T06:05")
    assert forecast.flow_veh_h[0] == pytest.approx(120)
    assert forecast.warming_up


def test_the_hour_that_comes_twice_is_taken_in_order():
    times = [f"2026-10-25 {time}" for time in ("02:00", "02:30", "02:00", "02:30")]
    road = Forecaster(interval_min=30, timezone="Europe/Paris").learn(times, [5, 6, 7, 8])
    assert road.forecast().target[0] == np.datetime64("2026-10-25T02:00")


def test_a_count_of_nan_is_a_gap():
    road = Forecaster("persistence", interval_min=5)
    road.learn(["2026-01-01 00:00", "2026-01-01 00:05"], [7, np.nan])
    assert road.forecast().flow_veh_h[0] == 84
    assert road.forecast().target[0] == np.datetime64("2026-01-01T00:05")


def test_a_holiday_is_forecast_like_a_sunday():
    start_s, counts = traffic(21)
    road = Forecaster(horizon_min=600, holidays={date(2024, 1, 22)})
    flow_veh_h = road.learn(start_s.astype("M8[s]"), counts).forecast().flow_veh_h
    sunday = mean_flow_veh_h(start_s[-288:][:120])
    assert flow_veh_h[90:102].mean() == pytest.approx(sunday[90:102].mean(), rel=0.3)


@pytest.mark.parametrize(
    ("times", "counts", "words"),
    [
        (["2026-01-01 00:05", "2026-01-01 00:05"], [1, 2], "Time 1 is 0 s after"),
        (["2026-01-01 00:00"], [1], "Time 0 is 0 s after"),
        (["2026-01-01 00:05", "2026-01-01 00:06"], [1, 2], "set interval_min"),
        (["2026-01-01 00:05", "soon"], [1, 2], "Time 1 is 'soon'"),
        (["2026-01-01 00:05"], [1, 2], "one count for each"),
        (["2026-01-01 00:05"], [-1], "Count 0 is -1"),
    ],
)
def test_bad_readings_are_refused_and_nothing_is_learnt(times, counts, words):
    road = Forecaster(interval_min=5).learn(["2026-01-01 00:00"], [3])
    with pytest.raises(ValueError, match=words):
        road.learn(times, counts)
    assert road.learn(["2026-01-01 00:05"], [4]).forecast().flow_veh_h[0] > 0


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"model": "hkf"}, "Did you mean hkf2"),
        ({"timezone": "Mars/Olympus"}, "Unknown time zone"),
        ({"holidays": "Atlantis"}, "No holidays are known"),
        ({"interval_min": 0}, "positive"),
        ({"interval_min": 61}, "10 to 3600"),
        ({"horizon_min": 605}, "121 intervals"),
        ({"model": "const-heuristic", "etta": 1}, "Its settings: .*eta"),
        ({"model": "const-heuristic", "eta": 2}, "<= 1"),
    ],
)
def test_bad_settings_are_refused_with_the_way_out(given, words):
    with pytest.raises(ValueError, match=words):
        Forecaster(**given)


def test_there_is_no_forecast_before_a_reading():
    with pytest.raises(ValueError, match="learn"):
        Forecaster().forecast()


def test_the_interval_is_found_from_the_times_even_one_at_a_time():
    road = Forecaster("persistence").learn(["2026-01-01 00:00"], [100])
    with pytest.warns(UserWarning, match="interval_min"):
        road.forecast()
    for time in ("00:30", "00:45", "01:00"):  # a gap comes first
        road.learn([f"2026-01-01 {time}"], [100])
    assert road.forecast().flow_veh_h.tolist() == pytest.approx([400] * 4)


def test_a_stray_time_is_refused_and_sets_no_interval():
    times = np.arange("2026-01-01", "2026-01-02", 15, "M8[m]")
    with pytest.raises(ValueError, match="whole intervals of 900 s"):
        Forecaster().learn(np.insert(times, 1, times[0] + 5), np.ones(97))


def test_holidays_may_be_a_countrys():
    start_s, counts = traffic(14)  # the 15th is Martin Luther King Jr. Day
    flows = [
        Forecaster(horizon_min=600, holidays=days).learn(start_s.astype("M8[s]"), counts).forecast()
        for days in ("US", {date(2024, 1, 1), date(2024, 1, 15)}, "")
    ]
    assert (
        flows[0].flow_veh_h.tolist() == flows[1].flow_veh_h.tolist() != flows[2].flow_veh_h.tolist()
    )


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda road: pickle.loads(pickle.dumps(road))])
def test_a_copy_goes_on_alike(clone):
    start_s, counts = traffic(3)
    times = start_s.astype("M8[s]")
    road = Forecaster(holidays="NL").learn(times[:500], counts[:500])
    first, second = (one.learn(times[500:], counts[500:]) for one in (clone(road), road))
    np.testing.assert_array_equal(first.forecast()[1:6], second.forecast()[1:6])
