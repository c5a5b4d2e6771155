"""What each release stored must open in this one. The folders here are never regenerated.

Each holds `roadcast state export` of three simulated sensors in one partition, the settings
file of that run, and the forecasts that the release then made from their next readings.
"""

import json
from pathlib import Path

import pytest

from stream_app.settings import load
from stream_app.state import archive, records
from stream_app.state.workers_settings import workers_settings
from tests.state.partition import Partition
from tests.support import road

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
    for name, (forecast,) in then["forecasts"].items():
        # A better model may move the numbers a little; one that lost its state moves them a lot.
        for key, value in forecast.items():
            near = pytest.approx(value, rel=0.03) if isinstance(value, list) else value
            assert got[name][0][key] == near, (name, key)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_stored_state_can_be_listed_without_its_settings(folder):
    stored = dict(archive.read(folder / "state.gz"))
    partition = Partition(workers_settings(load(environ={}), stored["sensors"]), stored)
    sensors, theirs = partition.sensors.sensors, load({}, str(folder / "settings.toml"), {})
    then = json.loads((folder / "next.json").read_text())
    assert {n: sensors.describe(n)["readings"] for n in sensors} == then["readings_learnt"]
    assert all(sensors.save(n).zone == theirs.for_sensor(n).timezone != "UTC" for n in sensors)
