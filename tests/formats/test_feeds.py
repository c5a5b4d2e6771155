"""FIWARE, DATEX II and mapped JSON, which must mean the same on a topic and in a file."""

import gzip
import json
import subprocess
import sys
from math import isnan

import pytest

from stream_app.errors import UserError
from stream_app.formats.feeds import FeedDecoder
from stream_app.pipeline.reading import Unusable
from stream_app.settings import Settings
from tests.formats.messages import START_S, TIME, entity, flow, measured, site_table, speed, wrapped

LANES = [
    ("Flow", 1, "lorry"),
    ("Flow", 1, "anyVehicle"),
    ("Speed", 1, "anyVehicle"),
    ("Flow", 2, "anyVehicle"),
    ("Speed", 2, "anyVehicle"),
]
VALUES = [flow(120), flow(1080), speed(100), flow(360), speed(60)]
both_versions = pytest.mark.parametrize("version", [2, 3])


def text_of(message):
    return message if isinstance(message, str | bytes) else json.dumps(message)


def decode(message, key=None, **feed):
    payload = text_of(message)
    payload = payload.encode() if isinstance(payload, str) else payload
    return FeedDecoder(Settings(tables={"feed": feed})).decode(payload, key, "topic", START_S + 900)


@pytest.fixture
def both(load):
    """Id, seconds after TIME, interval, count and speed, after checking that the routes agree."""

    def both(message, **feed):
        def row(sensor_id, start_s, interval_s, count, km_h):
            km_h = None if km_h is None or isnan(km_h) else round(km_h, 3)
            return sensor_id, start_s - START_S, interval_s, round(count, 6), km_h

        frame = load(text_of(message), **feed).table.frame.drop("occupancy_pct")
        in_file = [row(*values) for values in frame.rows()]
        assert in_file == [
            row(r.sensor_id, r.start_s, r.interval_s, r.count, r.speed_km_h)
            for r in decode(message, **feed)
        ]
        return in_file

    return both


@pytest.fixture
def table_file(tmp_path):
    def write(version, **sites):
        (tmp_path / "sites.xml").write_text(site_table(version, **sites))
        return str(tmp_path / "sites.xml")

    return write


@pytest.mark.parametrize(
    "message",
    [
        entity(),
        [entity()],
        wrapped(entity(), "Number"),
        wrapped(entity(), "Property") | {"@context": []},
        {"subscriptionId": "1", "data": [wrapped(entity(), "Number"), {"id": "x", "type": "Road"}]},
        {"id": "urn:n:1", "type": "Notification", "data": [wrapped(entity(), "Property")]},
        entity(dateObserved=TIME, dateObservedFrom=TIME, dateObservedTo="2026-03-02T07:05:00"),
        entity(dateObserved=f"{TIME}/PT5M"),
        entity(dateObserved="PT5M/2026-03-02T07:05:00Z"),
    ],
)
def test_fiware_in_each_representation(both, message):
    assert both(message) == [("A", 0, 300, 100, 50)]
    assert decode(message)[0].occupancy_pct == 25


def test_fiware_speed_follows_its_unit_code(both):
    mph = {"type": "Property", "value": 50, "unitCode": "HM"}
    assert both(entity(averageVehicleSpeed=mph))[0][4] == 80.467


def test_fiware_lanes_share_their_road_segment(load):
    lanes = [entity(id=f"x{n}", laneId=n, refRoadSegment="S", intensity=10 * n) for n in (1, 2)]
    assert load(json.dumps(lanes)).rows == [("S", "2026-03-02 07:00", 300, 30)]
    assert [(r.sensor_id, r.lane, r.count) for r in decode(lanes)] == [
        ("S", "1", 10),
        ("S", "2", 20),
    ]


def test_an_error_mark_is_never_a_count():
    with pytest.raises(Unusable, match="gap"):
        decode(entity(intensity=-1))


@both_versions
def test_datex_sums_lanes_but_not_the_classes_in_them(both, table_file, version):
    sites = table_file(version, A=LANES)
    assert both(measured(version, A=VALUES), site_table=sites) == [("A", 0, 300, 120, 90)]


@both_versions
@pytest.mark.parametrize("fault", [flow(-1), flow(0, failed=True), flow(""), None])
def test_a_datex_site_with_a_lane_missing_is_a_gap(both, table_file, version, fault):
    message = measured(version, A=[*VALUES[:3], fault, speed(-1)], B=VALUES)
    sites = table_file(version, A=LANES, B=LANES)
    assert [row[0] for row in both(message, site_table=sites)] == ["B"]


def test_a_site_table_among_the_files_is_found_in_either_order(load):
    files = site_table(2, A=LANES), measured(2, A=VALUES)
    assert load(*files).counts == load(*reversed(files)).counts == [120]


@both_versions
def test_without_a_site_table_only_proven_totals_are_taken(both, load, version):
    classes = [flow(960), flow(120), flow(1080), speed(90), speed(70), speed(88)]
    message = measured(version, A=classes, B=[flow(600), speed(50)], C=[flow(1200), flow(180)])
    assert both(message, period="1min") == [("A", 0, 60, 18, 88), ("B", 0, 60, 10, 50)]
    assert "1 site whose values may be lanes, classes or totals" in load(message).summary
    with pytest.raises(Unusable, match="--site-table"):
        decode(measured(version, C=[flow(1200), flow(180)]))


def test_a_stale_site_table_is_not_trusted(table_file):
    with pytest.raises(Unusable, match="fetch the site table anew"):
        decode(measured(2, A=[*VALUES, flow(60)]), site_table=table_file(2, A=LANES))


@pytest.mark.parametrize(("meaning", "start_s"), [("begin", 0), ("middle", -150), ("end", -300)])
def test_datex_3_says_what_its_time_means(both, meaning, start_s):
    time = f"<timeMeaning>{meaning}Time</timeMeaning><timeValue>{TIME}</timeValue>"
    assert both(measured(3, time, A=[flow(120)]), period="5min") == [("A", start_s, 300, 10, None)]


def test_a_field_mapping_reads_other_json(both):
    message = {"at": 1000 * (START_S + 60), "data": [{"loop": {"n": 7}, "q": "600", "v": 10}]}
    feed = {"records": "data", "sensor_field": "loop.n", "time_field": "at", "value_field": "q"}
    feed |= {"speed_field": "v", "speed_unit": "m/s", "stamps": "end", "period": "1min"}
    assert both(message, unit="veh/h", **feed) == [("7", 0, 60, 10, 36)]
    with pytest.raises(UserError, match="unit"):
        decode(message, **feed)


def test_the_id_comes_from_the_message_else_the_key_else_the_topic():
    reading = {"timestamp": TIME, "count": 5}
    assert decode(reading | {"sensor_id": "A"}, b"K")[0].sensor_id == "A"
    assert decode(reading, b"K")[0].sensor_id == "K"
    assert decode(reading)[0].sensor_id == decode(reading, b"\xff\0")[0].sensor_id == "topic"


def test_a_message_may_be_gzipped_within_the_limit():
    assert decode(gzip.compress(json.dumps(entity()).encode()))[0].count == 100
    with pytest.raises(Unusable) as refusal:
        decode(gzip.compress(b" " * 10_000_000))
    assert refusal.value.reason == "too_large"


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        ("counts", "JSON"),
        ({"speed": 1}, r"\[feed\]"),
        ("<a/>", "not DATEX II"),
        ('<!DOCTYPE a [<!ENTITY b "c">]>' + measured(2, A=[flow(60)]), "DOCTYPE"),
        (measured(2, A=[flow(60)])[:-9], "not well-formed"),
        ("[" * 20_000, "nested"),
        (entity(dateObserved="2027-01-01T00:00:00Z"), "wall clock"),
    ],
    ids=range(7),
)
def test_an_unusable_message_says_why(message, cause):
    with pytest.raises(Unusable, match=cause):
        decode(message)


def test_without_a_site_table_a_lane_that_goes_missing_is_a_gap_for_a_day(load):
    one = [flow(600), flow(120), flow(720), speed(90), speed(70), speed(88)]
    two = [flow(60), flow(120), flow(180), speed(90), speed(70), speed(77)]
    result = load(
        measured(2, TIME, A=one + two),
        measured(2, "2026-03-02T07:01:00Z", A=one),
        measured(2, "2026-03-03T08:00:00Z", A=one),
        period="1min",
    )
    assert (result.times, result.counts) == (["2026-03-02 07:00", "2026-03-03 08:00"], [15, 12])


def test_a_worker_that_reads_a_feed_does_not_load_polars():
    code = "import sys, stream_app.formats.feeds; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "stream_app.formats.feeds.decoder" in loaded
    assert "polars" not in loaded
