import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.errors import UserError
from stream_app.formats.roads_file import parse_roads, read_roads

HEAD = "sensor_id,road,position_km"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "roads.csv").write_bytes(text.encode(encoding))
        return read_roads(tmp_path / "roads.csv")

    return read


def test_sensors_are_ordered_by_position_and_ramps_are_not_on_the_main_line(read):
    road = read(f"{HEAD},kind\nb,A1,3.5,\nr,A1,9,On-ramp\n007,A1,1,main\n").roads["A1"]
    assert [site.sensor_id for site in road.sites] == ["007", "b", "r"]
    assert (road.length_km, road.sites[2].kind) == (2.5, "on_ramp")


def test_miles_and_falling_posts(read):
    road = read("Sensor ID,Road,Milepost,Free flow (mph),Posts\na,S,10,65,falling\nb,S,12,,\n")
    first, last = road.roads["S"].main
    assert (first.sensor_id, first.free_flow_km_h) == ("b", None)
    assert last.free_flow_km_h == pytest.approx(104.607, abs=0.001)
    assert road.roads["S"].distance_km(last.position_km) == pytest.approx(3.2187, abs=0.0001)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_european_spreadsheet(read, encoding):
    text = "Détecteurs;;\r\n\r\nsensor_id;road;position_km\r\na;Périph;464,360\r\n;;\r\n"
    assert read(text, encoding).roads["Périph"].sites[0].position_km == 464.36


def test_geojson_points(read):
    feature = {
        "geometry": {"type": "Point", "coordinates": [4.9, 52.3, 0]},
        "properties": {"sensor_id": 17, "road": "A10", "position_km": 2, "name": None, "lat": 0},
    }
    site = read(json.dumps({"type": "FeatureCollection", "features": [feature]})).sites["17"]
    assert (site.latitude, site.longitude, site.position_km, site.name) == (52.3, 4.9, 2, "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no line has the headings"),
        (f"{HEAD}\n", "lists no sensor"),
        ("sensor_id,road,position\na,A,1", "line 1: 'position' names no unit"),
        ("sensor_id,position_km\na,1", "line 1 has no column road"),
        (f"{HEAD}\na,A,1\n\nb,A,x", "line 4: position_km is 'x'"),
        (f"{HEAD}\na,A,nan", "line 2: position_km is 'nan'"),
        (f"{HEAD}\na,A,1,5", "line 2 has 4 cells under 3 headings"),
        (f"{HEAD}\na,,1", "line 2 has no road"),
        (f"{HEAD}\na,A,1\na,B,2", "line 3: the sensor 'a' is already in line 2"),
        (f"{HEAD},kind\na,A,1,exit", "line 2: kind is 'exit'"),
        (f"{HEAD},free_flow_km_h\na,A,1,0", "line 2: free_flow_km_h is '0'"),
        (f"{HEAD},direction\na,A,1,N\nb,A,2,S", "line 3: the road 'A' runs another way"),
        (f"{HEAD},lat,lon\na,A,1,120,30", "line 2: lat is '120'"),
        (f"{HEAD}\na,A,0\nb,A,12000", "call the column position_m"),
        (HEAD + "".join(f"\ns{i},A,{i}" for i in range(501)), "line 502: .* may have 500"),
        ('{"features": [\n{]}', "line 2 is not JSON"),
        ('{"features": [{"properties": {}, "geometry": {}}]}', "feature 1 is not a point"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_is_named_with_its_line(read, text, message):
    with pytest.raises(UserError, match=message):
        read(text)


def test_two_sensors_in_one_place_get_a_warning(read):
    assert "line 3: 'b' has the same position as 'a'" in read(f"{HEAD}\na,A,1\nb,A,1").warnings[0]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.text('ab1.,;"\n\r -e{}[]', max_size=30), st.sampled_from(["", f"{HEAD}\n"]))
def test_any_text_gives_roads_or_a_message(tmp_path_factory, text, head):
    file = tmp_path_factory.getbasetemp() / "any.csv"
    file.write_text(head + text)
    try:
        assert read_roads(file).sites
    except UserError as error:
        assert str(error).startswith(str(file))


def test_a_position_that_is_far_from_the_others_gets_a_warning():
    (warning,) = parse_roads(b"sensor_id,road,km\na,A,10.1\nb,A,113\nc,A,12.4\n", "r.csv").warnings
    assert warning.startswith("r.csv: line 3: 'b' is 101 km from 'c'")
