"""What each release stored must open in this one. The folders here are never regenerated.

Each holds `roadcast state export` of a few simulated sensors in one partition, the settings
file of that run, and the forecasts that the release then made from their next readings. From format
2 on, there is also a road with a standing queue, and a reading that waits for the one before it.
"""

import json
from pathlib import Path

import pytest

from stream_app.formats.roads_file import read_roads
from stream_app.settings import load
from stream_app.state import archive, records
from stream_app.state.road_shard import RoadShard
from stream_app.state.workers_settings import workers_settings
from tests.state.partition import Partition
from tests.support import road
from tests.support.motorway import Stages

FOLDERS = sorted(Path(__file__).parent.glob("format-*"))


def test_the_current_format_has_its_folder():
    assert FOLDERS[-1].name == f"format-{records.FORMAT}"


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_stored_state_and_settings_open_whole(folder):
    settings = load({}, str(folder / "settings.toml"), {})
    then = json.loads((folder / "next.json").read_text())
    partition = Partition(settings, dict(archive.read(folder / "state.gz")))
    assert (partition.sensors.faults, partition.alerts.faults) == (0, 0)
    for name, readings in then["readings_learnt"].items():
        assert partition.sensors.sensors.describe(name)["readings"] == readings
        assert partition.alerts.alerts.open_causes(name) == then["open_alerts"][name]
    got, _ = partition.feed(road.decoded(settings, then["messages"]))
    assert got.keys() == then["forecasts"].keys()
    for name, forecasts in then["forecasts"].items():
        for new, old in zip(got[name], forecasts, strict=True):
            # A better model may move the numbers a little; lost state moves them a lot.
            for key, value in old.items():
                near = pytest.approx(value, rel=0.03) if isinstance(value, list) else value
                assert new[key] == near, (name, key)


@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda folder: folder.name)
def test_a_stored_road_goes_on_with_its_queue(folder):
    settings = load({}, str(folder / "settings.toml"), {})
    then = json.loads((folder / "next.json").read_text())
    stored = dict(archive.read(folder / "state.gz"))
    shard, stages = (
        RoadShard(settings, "roads"),
        Stages(settings, read_roads(str(folder / "roads.csv"))),
    )
    for key, value in stored["roads"].items():
        shard.restore(key, value)
    shard.finish_restore()
    [sensors] = shard.values()
    assert {s["speed_readings"] for s in sensors.values()} == {then["speed_readings"]}
    assert {s["queue"] for s in sensors.values()} == {None, then["queue"]}
    stages.sensors, stages.roads = Partition(settings, stored).sensors.sensors, shard.roads
    got = {e["sensor_id"]: e["speed_km_h"] for e in stages.run(then["messages"])["speeds"]}
    assert got == {name: pytest.approx(old, rel=0.1) for name, old in then["speeds"].items()}


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_stored_state_can_be_listed_without_its_settings(folder):
    stored = dict(archive.read(folder / "state.gz"))
    partition = Partition(workers_settings(load(environ={}), stored["sensors"]), stored)
    sensors, theirs = partition.sensors.sensors, load({}, str(folder / "settings.toml"), {})
    then = json.loads((folder / "next.json").read_text())
    assert {n: sensors.describe(n)["readings"] for n in sensors} == then["readings_learnt"]
    assert all(sensors.save(n).zone == theirs.for_sensor(n).timezone != "UTC" for n in sensors)
