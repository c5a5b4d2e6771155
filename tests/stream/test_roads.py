"""The road level on real Kafka."""

import json
import random
import signal
import subprocess

import polars as pl

from stream_app.local.processes import roadcast
from stream_app.settings import Settings
from tests.stream.test_faults import SEED, SHORT, pieces
from tests.stream.test_state import state
from tests.support import motorway
from tests.support.motorway import Stages, by_key, layout, messages, write_roads
from tests.support.service import clean_environment, free_port, wait_until
from tests.support.worker import start_worker

SENSORS = 30  # so that a snapshot takes several records


def published(service, due):
    return by_key({name: service.read(name, len(due[name])) for name in motorway.TOPICS})


def test_workers_are_killed_and_each_event_still_comes_once(service, tmp_path):
    flags = *SHORT, "--roads", write_roads(tmp_path / "roads.csv", SENSORS), "--grace", "5min"
    workers = [start_worker(service, *flags) for _ in range(2)]
    rng, sent = random.Random(SEED), messages(SENSORS, 420, seed=SEED)
    for number, piece in enumerate(pieces(sent, 4)):
        wait_until(lambda: [w.metric("partitions") * w.metric("ready") for w in workers] == [3, 3])
        # Mostly the one that holds the road, and while the readings are on their way.
        workers.sort(key=lambda worker: -worker.metric("roads") * (number != 2))
        cut = rng.randrange(len(piece))
        service.send(piece[:cut], partitioner="consistent_random")
        workers[0].send_signal(signal.SIGKILL)
        service.send(piece[cut:], partitioner="consistent_random")
        workers[0].wait(60)
        workers[0] = start_worker(service, *flags)
    due = Stages(Settings(), layout(SENSORS)).run(sent)
    assert due["queues"] and published(service, due) == by_key(due)
    assert all("Traceback" not in process.output() for process in service.processes)


def test_a_replayed_file_with_gaps_gives_the_backtests_numbers(service, tmp_path):
    def speed(step, sensor):
        lost = (step, sensor) == (50, 2) or (sensor == 1 and 90 <= step < 110)
        return None if lost or (sensor == 5 and step > 250) else motorway.rush_hour(step, sensor)

    pl.DataFrame(messages(6, 300, speed)).write_csv(file := tmp_path / "counts.csv")
    roads = "--roads", write_roads(tmp_path / "roads.csv", 6)
    outputs = [word for name in motorway.TOPICS for word in (f"--{name}", f"{name}.parquet")]
    command = roadcast("backtest", str(file), *roads, *outputs)
    subprocess.run(command, cwd=tmp_path, env=clean_environment(), check=True)
    worker = start_worker(service, *roads, "--grace", "3s")
    assert service.cli("replay", file).returncode == 0

    for name, key, count in (("speeds", "sensor_id", 1800), ("travel-times", "road", 300)):
        rows = pl.read_parquet(tmp_path / f"{name}.parquet").sort(key, maintain_order=True)
        events = sorted(service.read(name, count), key=lambda event: event[key])
        for column in rows.columns[3:]:
            assert rows[column].to_list() == [value for e in events for value in e[column]]
    (queue,) = pl.read_parquet(tmp_path / "queues.parquet").iter_rows(named=True)
    last = service.read("queues", 2)[-1]
    assert last["resolved_at"] == queue["resolved_at"].isoformat().replace("+00:00", "Z")
    wait_until(lambda: worker.metric("speeds_total") == 1800)
    assert worker.metric("queues_opened_total") == 1
    wait_until(
        lambda: (
            worker.metric("road_travel_time_seconds", road="A1", series="forecast")
            == events[-1]["travel_time_s"][0]
        )
    )


def test_roads_are_listed_and_move_to_other_partitions_with_their_open_queue(service, tmp_path):
    roads = "--roads", write_roads(tmp_path / "roads.csv", SENSORS), "--grace", "5min"
    sent, cut = messages(SENSORS, 130), 104 * SENSORS + 7
    worker = start_worker(service, *roads)
    service.send(sent[:cut])
    service.messages("forecasts", cut)
    before = {name: service.read(name, 1) for name in motorway.TOPICS}
    worker.end(60)
    listed = {
        s["sensor_id"]: s for s in map(json.loads, state(service, "list").stdout.splitlines())
    }
    about = [listed["A1-3"][name] for name in ("road", "speed_readings", "free_flow_km_h", "queue")]
    assert about == ["A1", 104, 100, before["queues"][-1]["id"]]
    state(service, "export", file := tmp_path / "state.gz")

    service.prefix += "-moved"
    assert "30 sensors into 4" in state(service, "import", file, "--partitions", 4).stdout
    start_worker(service, *roads)
    service.send(sent[cut:])
    due = Stages(Settings(), layout(SENSORS)).run(sent)
    after = {name: events[len(before[name]) :] for name, events in due.items()}
    assert published(service, after) == by_key(after)


def test_a_mistake_in_the_roads_file_is_refused_before_kafka_is_asked(tmp_path):
    (tmp_path / "roads.csv").write_text("sensor_id,road,position_km\na,A1,ten")
    command = roadcast("run", "--roads", "roads.csv", "--broker", f"127.0.0.1:{free_port()}")
    done = subprocess.run(command, cwd=tmp_path, env=clean_environment(), capture_output=True)
    assert (done.returncode, b"line 2: position_km is 'ten'" in done.stderr) == (2, True)
