import json
import re
import signal
import urllib.request
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from io import StringIO
from itertools import pairwise

import msgspec
import pytest
from rich.console import Console

from stream_app.errors import UserError
from stream_app.events import Forecast, Metering
from stream_app.kafka.reader import Reader
from stream_app.local.feeds import RoadFeed
from stream_app.local.motorway import SENSORS
from stream_app.local.processes import Child, roadcast
from stream_app.local.stack import Stack
from stream_app.settings import load
from stream_app.terminal.board import Board
from tests.support.processes import all_gone, family, listening_hosts
from tests.support.service import PATIENCE_S, clean_environment, wait_until


@contextmanager
def demo(folder, *words):
    process = Child(roadcast("demo", *map(str, words)), folder / "demo.log", clean_environment())
    try:
        yield process
    finally:
        process.end(grace_s=10)
        print(process.output()[-3000:])


def shown(process, pattern):
    def found():
        assert process.poll() is None, process.output()
        return re.search(pattern, process.output())

    return wait_until(found, what=pattern)


def test_the_demo_shows_a_warm_road_with_its_mishaps_and_ctrl_c_ends_everything(tmp_path):
    with demo(tmp_path, "--speed", 3000) as process:
        url = shown(process, r"SIMULATED.*(http://\S+)")[1]
        shown(process, r"06:\d\d sim-north-km07: \d+ veh/h, forecast \d+ .*, ok")
        shown(process, r"0[678]:\d\d sim-north-km03: alert open, sensor_fault \(stuck\)")
        shown(process, r"07:\d\d sim-south-km\d\d: alert open, structural_change")
        shown(process, r"sim-on-ramp: metering")
        cleared = shown(process, r"0[89]:\d\d Motorway southbound: queue resolved")
        assert cleared.string[: cleared.start()].count("southbound: queue open") == 1
        assert urllib.request.urlopen(url).status == 200
        assert not re.search("warming|rejected|no forecast", process.output())
        started = family(process)
        assert set(listening_hosts(started)) == {"127.0.0.1"}

        process.send_signal(signal.SIGINT)

        assert process.wait(60) == 0
        assert all_gone(started)


def test_a_wrong_setting_is_refused_before_anything_starts(tmp_path):
    with demo(tmp_path, "--model", "kalmann") as process:
        assert process.wait(PATIENCE_S) == 2
        [line] = process.output().splitlines()
        assert "Unknown model 'kalmann'" in line


def test_a_part_that_stops_ends_the_demo_with_its_own_words(tmp_path):
    with ExitStack() as exits, pytest.raises(UserError, match=r"`roadcast web` stopped: .*Mars/X"):
        parts = Stack(tmp_path, exits)
        parts.start("web", {"broker": parts.broker.address, "timezone": "Mars/X"})
        wait_until(parts.check)


def test_the_road_alone_goes_on_where_it_stopped(service):
    def sent():
        return sum(map(len, reader.spans().values()))

    with closing(Reader(service.settings(), service.topic("readings"))) as reader:
        for _ in range(2):
            road = service.start("demo", "--road-only", "--speed", 3000)
            shown(road, "is feeding")
            enough = sent() + 2 * len(SENSORS)
            wait_until(lambda: sent() >= enough)  # noqa: B023
            road.end(grace_s=10)
    ramp = [
        json.loads(m.value()) for m in service.messages("readings") if m.key() == b"sim-on-ramp"
    ]
    times_s = [datetime.fromisoformat(reading["timestamp"]).timestamp() for reading in ramp]
    assert {later - earlier for earlier, later in pairwise(times_s)} == {300}


def test_the_simulated_ramp_obeys_the_meter_until_its_advice_is_old():
    start = datetime(2026, 3, 3, 7, tzinfo=UTC)
    feed = RoadFeed("UTC", 300, int(start.timestamp()))
    advice = {"ramp_id": "sim-ramp", "rate_veh_h": 300, "cycle_s": 12, "mode": "metering"}
    advice |= {"issued_at": start, "valid_until": start, "law": "demand-capacity", "reason": ""}
    advice |= {"upstream_sensor_id": "a", "queue_veh": 0, "wait_s": 0}
    advice |= dict.fromkeys(("cause", "upstream_veh_h", "occupancy_pct"))
    feed.advise(msgspec.convert(advice, Metering))
    list(feed.due(elapsed_s=3))
    assert feed.road.ramp_queue_veh["sim-on-ramp"] > 50
    list(feed.due(elapsed_s=8))
    assert feed.road.ramp_rates_veh_h == {}


def test_the_screen_fits_the_terminal_and_keeps_ids_as_text():
    board = Board(load(environ={}), "Title", "Footer")
    event = {"model": "m", "interval_s": 300, "warming_up": False, "sensor_ok": True}
    event |= dict.fromkeys(("origin", "valid_until"), "2026-03-02T06:05:00Z")
    event |= dict.fromkeys(("flow_veh_h", "lower_80", "upper_80", "lower_95", "upper_95"), [1] * 12)
    for sensor_id in ["[red]\x1b[2J", *(f"s{n}" for n in range(50))]:
        text = json.dumps({**event, "sensor_id": sensor_id, "observed_veh_h": 0})
        board.add(msgspec.json.decode(text, type=Forecast))
    console = Console(file=StringIO(), width=80, height=24)
    console.print(board)
    screen = console.file.getvalue()
    assert r"[red]\x1b[2J" in screen
    assert len(screen.splitlines()) <= 24
    assert screen.splitlines()[-1] == "Footer"
