import json

import pytest
from aiokafka.partitioner import murmur2
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.cli.replay import command
from stream_app.errors import RoadcastError
from stream_app.kafka.replay import Publisher, encode, schedule
from stream_app.pipeline.decode import Decoder
from stream_app.settings import load
from tests.support.frames import frame
from tests.support.service import free_port


def test_a_file_is_published_in_time_order_to_the_partitions_that_java_would_choose(
    service, tmp_path
):
    path = tmp_path / "counts.csv"
    rows = [f"s{n},2026-03-02 07:{minute:02},{n}" for minute in (10, 0, 5) for n in range(12)]
    path.write_text("\n".join(["sensor_id,timestamp,count", *rows]))

    done = service.cli("replay", path, "--timezone", "Europe/Paris", "--warm", "--partitions", 4)

    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    assert "Published 36 readings" in done.stderr
    assert service.partitions("forecasts") == [0, 1, 2, 3]
    messages = service.messages("readings", 36)
    assert [m.partition() for m in messages] == [
        (murmur2(m.key()) & 0x7FFFFFFF) % 4 for m in messages
    ]
    same = {"sensor_id": "s7", "interval_s": 300, "count": 7, "learn_only": True}
    assert [json.loads(m.value()) for m in messages if m.key() == b"s7"] == [
        {**same, "timestamp": f"2026-03-02T06:{minute:02}:00Z"} for minute in (0, 5, 10)
    ]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.text(st.characters(exclude_categories=["Cs"]), max_size=20).map("a{}z".format),
    st.integers(10**9, 17 * 10**8),
    st.floats(0, 2000),
    st.floats(0, 100),
)
def test_the_service_reads_back_exactly_what_was_encoded(sensor_id, start_s, count, occupancy):
    rows = frame((sensor_id, start_s, 300, count, occupancy), ("b", start_s, 300, 1))
    message, without_occupancy = encode(rows)
    decoder = Decoder(load(environ={}))
    got = decoder.decode(message.encode(), start_s)
    assert (got.sensor_id, got.start_s, got.count) == (sensor_id, start_s, count)
    assert (got.occupancy_pct, got.learn_only) == (occupancy, False)
    assert decoder.decode(without_occupancy.encode(), start_s).count == 1


def test_a_reading_is_due_when_its_period_ends():
    readings = frame(("slow", 0, 900, 1), *(("quick", s, 300, 1) for s in (0, 300, 600)))
    runs = [(due_s, run["sensor_id"].to_list()) for due_s, run in schedule(readings, speed=60)]
    assert runs == [(0, ["quick"]), (5, ["quick"]), (10, ["slow", "quick"])]


def test_readings_that_kafka_did_not_confirm_are_reported():
    nobody = load({"broker": f"127.0.0.1:{free_port()}"}, environ={})
    publisher = Publisher(nobody, patience_s=0.3)
    publisher.send(frame(("a", 0, 300, 1), ("b", 0, 300, 1)))
    with pytest.raises(RoadcastError, match=r"did not take all.* 0 were confirmed"):
        publisher.flush()


@pytest.mark.parametrize("speed", ["0", "nan", "fast"])
def test_a_speed_that_is_not_a_positive_number_is_refused(speed):
    done = CliRunner().invoke(command, ["counts.csv", "--speed", speed])
    assert done.exit_code == 2
    assert "above 0" in done.stderr
