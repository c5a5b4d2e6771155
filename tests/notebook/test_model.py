import copy
import pickle
import subprocess
import sys
from datetime import datetime, timedelta

import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import roadcast
from stream_app.local import processes
from stream_app.settings import Settings
from tests.release.surface import ROOT
from tests.support import motorway, road
from tests.support.worker import start_worker

SENT = motorway.messages(5, 330)
READINGS = pl.DataFrame(SENT)
BANDS = "flow_veh_h", "lower_80", "upper_80", "lower_95", "upper_95"


@pytest.fixture
def roads(tmp_path):
    return motorway.write_roads(tmp_path / "roads.csv", 5)


def assert_last_events(frame, events, columns, key="sensor_id"):
    last = {event[key]: event for event in events}
    assert sorted(last) == frame[key].unique().sort().to_list()
    for name, event in last.items():
        rows = frame.filter(pl.col(key) == name)
        assert rows["origin"].unique().item() == datetime.fromisoformat(event["origin"])
        assert [rows[column].to_list() for column in columns] == [event[c] for c in columns]


def assert_alike(one, other):
    for table in ("forecast", "speeds", "travel_times"):
        assert getattr(one, table)().height
        assert_frame_equal(getattr(one, table)(), getattr(other, table)(), check_exact=True)


def state(service, action, path):
    words = "state", action, str(path), "--broker", service.broker, "--prefix", service.prefix
    return subprocess.check_output(processes.roadcast(*words), text=True)


def quarters(counts, start="2026-03-02 07:00", sensor_id="A"):
    first = datetime.fromisoformat(start)
    times = [first + timedelta(minutes=15 * n) for n in range(len(counts))]
    return pl.DataFrame({"sensor_id": sensor_id, "timestamp": times, "count": counts})


def test_importing_it_loads_nothing_slow():
    code = "import sys, roadcast; print(*sys.modules); roadcast.Model; print(*sys.modules)"
    bare, used = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert not {"numpy", "numba", "polars", "faust", "confluent_kafka"} & set(bare.split())
    assert not {"faust", "matplotlib", "pandas"} & set(used.split())
    assert all(getattr(roadcast, name) for name in roadcast.__all__)


def test_it_gives_the_pipelines_numbers_however_it_is_fed():
    model = roadcast.Model().learn(READINGS[:1000].sample(fraction=1, shuffle=True, seed=1))
    model.learn(READINGS[:0]).learn(READINGS[1000:-5]).learn(READINGS[-5:])
    due = road.expected(Settings(), SENT)["forecasts"]
    assert_last_events(model.forecast(), [events[-1] for events in due.values()], BANDS)
    assert (model.forecast()["target"] - model.forecast()["origin"])[:2].to_list() == [
        timedelta(minutes=5),
        timedelta(minutes=10),
    ]


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f,
        lambda f: f.assign(t=f.t.astype(str)),
        lambda f: f.assign(t=f.t.dt.tz_localize("Europe/Paris").dt.tz_convert("Asia/Tokyo")),
        lambda f: f.astype({"site": "category", "n": "Int64"}),
        lambda f: f.astype({"site": float, "n": object}),
        lambda f: f.set_index(["site", "t"]),
    ],
)
def test_pandas_in_gives_pandas_out(change):
    times = pd.date_range("2026-07-01 08:00", periods=4, freq="15min")
    frame = change(pd.DataFrame({"site": 7, "t": times, "n": [50, None, 60, 70]}))
    model = roadcast.Model("persistence", timezone="Europe/Paris")
    first = model.learn(frame, sensor_id="site", timestamp="t", count="n").forecast().iloc[0]
    assert (first.sensor_id, first.flow_veh_h) == ("7", 280)
    assert first.target == pd.Timestamp("2026-07-01 07:00Z")


def test_a_lone_reading_lasts_as_long_as_its_sensors_earlier_ones():
    model = roadcast.Model("persistence").learn(quarters([10, 20]))
    assert model.learn(quarters([30], "2026-03-02 08:00")).forecast()["flow_veh_h"][0] == 120
    with pytest.raises(roadcast.InputError, match="interval='15min'"):
        roadcast.Model().learn(quarters([30]))
    model = roadcast.Model("persistence", interval=timedelta(minutes=15)).learn(quarters([30]))
    assert model.forecast()["flow_veh_h"][0] == 120


@pytest.mark.parametrize(
    ("readings", "words"),
    [
        (quarters([1, 2]).drop("count"), "no column 'count'"),
        (quarters(["1", "many"]), "'many', which is not a number"),
        (quarters([1, 2]).with_columns(timestamp=pl.lit("soon")), "'soon' is not a time"),
        (quarters([1, 2]).with_columns(timestamp=pl.lit("01/02/2026 07:00")), "unclear"),
        (quarters([1, 2]).with_columns(interval_s=86400), "10s to 1h"),
    ],
)
def test_readings_that_cannot_be_used_are_refused(readings, words):
    with pytest.raises(ValueError, match=words):
        roadcast.Model().learn(readings)


@pytest.mark.parametrize(
    ("readings", "words"),
    [
        (quarters([-1, 9], "2026-03-02 08:00"), "1 count that is negative"),
        (quarters([9], "2026-03-02 06:00"), "late"),
        (quarters([9], "2126-03-02 06:00"), "max_future="),
    ],
)
def test_readings_that_are_left_out_are_told_of(readings, words):
    model = roadcast.Model().learn(quarters([10, 20]))
    with pytest.warns(roadcast.InputWarning, match=words) as caught:
        model.learn(readings)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"model": "hkf"}, "hkf2"),
        ({"timezone": "Mars/Olympus"}, "Mars/Olympus"),
        ({"interval": 5}, "a number and a unit"),
        ({"roads": "absent.csv"}, "absent.csv"),
    ],
)
def test_a_wrong_setting_is_refused_at_once(given, words):
    with pytest.raises(roadcast.InputError, match=words):
        roadcast.Model(**given)


@pytest.mark.parametrize("way", ["file", "pickle", "deepcopy"])
def test_a_copy_forecasts_and_learns_on_alike(way, tmp_path):
    places = {"sensor_id": motorway.names(5), "road": "A1", "position_km": [9, 8, 7, 6, 5]}
    places |= {"posts": "falling", "kind": ["main", "on_ramp", "main", "main", "main"]}
    model = roadcast.Model(roads=pd.DataFrame(places), holidays="NL", timezone="Europe/Amsterdam")
    model.learn(READINGS[:1000]).save(tmp_path / "state")
    other = {
        "file": lambda: roadcast.Model.load(tmp_path / "state"),
        "pickle": lambda: pickle.loads(pickle.dumps(model)),
        "deepcopy": lambda: copy.deepcopy(model),
    }[way]()
    assert_alike(other, model)
    assert_alike(other.learn(READINGS[1000:]), model.learn(READINGS[1000:]))


def test_a_file_that_is_no_export_is_refused(tmp_path):
    (tmp_path / "model").write_bytes(pickle.dumps(roadcast.Model()))
    with pytest.raises(roadcast.InputError, match="not a whole file"):
        roadcast.Model.load(tmp_path / "model")


def test_the_first_releases_export_opens_and_says_that_it_has_no_forecasts():
    model = roadcast.Model.load(ROOT / "tests/release/format-1/state.gz")
    with pytest.warns(roadcast.InputWarning, match=model.sensors[0]):
        assert model.forecast().is_empty()


def test_speeds_alone_give_speeds_and_travel_times(roads):
    model = roadcast.Model(roads=roads).learn(READINGS.drop("count"))
    assert model.forecast().is_empty()
    assert model.speeds()["speed_km_h"].to_list() == pytest.approx([100] * 60, abs=8)
    assert model.travel_times()["travel_time_s"][0] == pytest.approx(144, rel=0.08)  # 4 km


def test_a_worker_goes_on_from_a_saved_model_and_back(service, roads, tmp_path):
    # The third sensor gives speeds alone. The readings are coarser than the worker's interval.
    sent = [
        m
        | {
            "timestamp": road.stamp(n // 5, 900),
            "interval_s": 900,
            "count": None if n % 5 == 2 else m["count"],
        }
        for n, m in enumerate(SENT[:600])
    ]
    model = roadcast.Model(roads=roads).learn(pl.DataFrame(sent[:500]))
    model.save(tmp_path / "saved")
    assert "Imported 4 sensors" in state(service, "import", tmp_path / "saved")
    start_worker(service, "--roads", roads)
    service.send(sent[500:])
    model.learn(pl.DataFrame(sent[500:]))
    assert_last_events(model.forecast(), service.read("forecasts", 80), BANDS)
    assert_last_events(model.speeds(), service.read("speeds", 100), ["speed_km_h", "upper_80"])
    trips = service.read("travel-times", 20)
    assert_last_events(model.travel_times(), trips, ["travel_time_s"], "road")

    state(service, "export", tmp_path / "exported")
    loaded = roadcast.Model.load(tmp_path / "exported")
    assert_alike(loaded, model)
    more = pl.DataFrame(sent[-5:]).with_columns(timestamp=pl.lit(road.stamp(120, 900)))
    assert_alike(loaded.learn(more), model.learn(more))
