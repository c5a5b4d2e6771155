from datetime import UTC, datetime, timedelta
from itertools import islice
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

from stream_app.errors import UserError
from stream_app.local import feeds
from stream_app.local.feeds import FileFeed, RoadFeed, step_for
from stream_app.local.motorway import SENSORS, Motorway
from stream_app.local.road import FAILING_SENSOR, SimulatedRoad, first_morning_s
from stream_app.settings import load
from tests.support.frames import frame

TUESDAY_6 = datetime(2026, 3, 3, 6, tzinfo=UTC)
START_S = int(TUESDAY_6.timestamp())
FIRST_MINUTE = 40  # intervals


def column(readings, sensor_id, name):
    return readings.filter(sensor_id=sensor_id)[name].to_numpy()


def test_the_first_minute_has_a_rush_hour_a_crash_and_a_stuck_detector():
    readings = pl.concat(islice(SimulatedRoad(START_S, ZoneInfo("UTC")).intervals(), FIRST_MINUTE))
    flow = column(readings, "sim-north-km11", "count")
    assert flow.max() > 1.5 * flow[0]
    before_the_crash = column(readings, "sim-south-km07", "speed_km_h")
    past_the_crash = column(readings, "sim-south-km11", "speed_km_h")
    assert before_the_crash.min() < 20 < 85 < past_the_crash.min()
    assert len(set(column(readings, FAILING_SENSOR, "count")[3:30])) == 1


def test_vehicles_that_enter_the_motorway_leave_it():
    motorway, midnight = Motorway(1, np.random.default_rng(1)), TUESDAY_6.replace(hour=0)
    times = [midnight + timedelta(minutes=5 * n) for n in range(288)]
    day = dict(zip(SENSORS, sum(motorway.advance([t]).vehicles[0] for t in times), strict=True))
    entered = day["sim-north-km01"] + day["sim-on-ramp"] + day["sim-on-ramp-airfield"]
    assert day["sim-north-km11"] == pytest.approx(entered, 0.01)
    assert day["sim-south-km11"] == pytest.approx(day["sim-south-km01"], 0.01)


def test_the_ramp_lets_in_no_more_than_its_rate():
    road = SimulatedRoad(START_S, ZoneInfo("UTC"))
    road.ramp_rates_veh_h = {"sim-on-ramp": 300}
    readings = pl.concat(islice(road.intervals(), 36))
    before, past = (column(readings, f"sim-north-km{km}", "count").sum() for km in ("07", "09"))
    assert (past - before) / 3 == pytest.approx(300, abs=60)
    assert column(readings, "sim-on-ramp", "count").sum() / 3 > 700


@pytest.mark.parametrize("zone", ["UTC", "Australia/Lord_Howe", "Asia/Kathmandu"])
def test_history_and_play_join_without_a_gap_or_a_repeat(zone):
    start_s = first_morning_s(datetime(2026, 7, 25, tzinfo=UTC).timestamp(), ZoneInfo(zone))
    assert f"{datetime.fromtimestamp(start_s, ZoneInfo(zone)):%a %H:%M}" == "Tue 06:00"
    feed = RoadFeed(zone, 300, start_s)
    readings = pl.concat([*feed.past(), *feed.due(elapsed_s=3)])
    starts_s = column(readings, "sim-on-ramp", "start_s")
    assert set(np.diff(starts_s)) == {300}
    assert starts_s[-1] == start_s + 600


def test_the_history_has_no_moment_at_which_the_road_is_emptied():
    history = SimulatedRoad(START_S, ZoneInfo("UTC")).history()
    far_end = history.filter(pl.col("sensor_id").str.ends_with("km11"))
    flow_veh_h = far_end.group_by("start_s").agg(pl.col("count").mean() * 12)["count"]
    assert flow_veh_h.min() > 150  # half the night's demand


def test_the_road_never_overtakes_the_wall_clock(monkeypatch):
    monkeypatch.setattr(feeds.time, "time", lambda: START_S + 700)
    due = RoadFeed("UTC", 200, START_S).due(elapsed_s=3600)
    assert [readings["start_s"][0] for readings in due] == [START_S, START_S + 300]


@pytest.mark.parametrize("steps", [1, 2, 5, 3000])
def test_each_reading_of_a_file_is_given_once_and_some_get_forecasts_at_the_start(steps):
    readings = frame(*((name, 300 * n, 300, n) for n in range(steps) for name in "ab"))
    feed = FileFeed(readings, 300, speed=None)
    taught, shown = feed.past()
    assert shown.height
    assert pl.concat([taught, shown, *feed.due(elapsed_s=1e9)]).equals(readings)
    assert feed.ended


def test_a_gap_in_a_file_is_not_sat_through():
    starts_s = [300 * n for n in range(40)] + [86400]
    feed = FileFeed(frame(*(("a", s, 300, 1) for s in starts_s)), 300, speed=300)
    assert list(feed.due(elapsed_s=15))[-1]["start_s"][0] == 86400


def step_s(own_s, readings, **flags):
    rows = frame(*(("a", own_s * n, own_s, 1) for n in range(readings)))
    return step_for(rows, own_s, load(flags, environ={}))


@pytest.mark.parametrize(
    ("own_s", "readings", "expected_s"),
    [(60, 100, 300), (900, 100, 900), (90, 100, 90), (60, 1, 60), (2, 30, 10), (3600, 1, 3600)],
)
def test_a_file_is_played_at_an_interval_that_its_readings_fill(own_s, readings, expected_s):
    assert step_s(own_s, readings) == expected_s


def test_a_file_too_short_for_the_chosen_interval_is_refused():
    with pytest.raises(UserError, match=r"cover 3min, too little .* steps of 15min"):
        step_s(60, 3, interval="15min")
