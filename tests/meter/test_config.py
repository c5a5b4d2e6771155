import pytest

from stream_app.errors import UserError
from stream_app.meter.config import configure
from stream_app.settings import load

ONE = {"ramp": "r", "upstream": "up", "capacity": "4000"}
FILE = """
[meter]
capacity = 4000
fallback_rate = 900
period = "10s"

[[ramps]]
id = "a"
upstream = "A1-12"

[[ramps]]
id = "b"
upstream = "A1-14"
fallback_rate = 700
"""
ROADS = """sensor_id,road,position_km,kind,posts
early,A1,21,on_ramp,falling
m20,A1,20,main,falling
exit,A1,19.5,off_ramp,falling
on,A1,19,on_ramp,falling
m18,A1,18,main,falling
m17,A1,17,main,falling
"""


@pytest.fixture
def configured(tmp_path):
    def configured(text="", environ=None, roads="", **flags):
        (roads_file := tmp_path / "roads.csv").write_text(roads)
        given = {"roads": str(roads_file)} if roads else {}
        (file := tmp_path / "ramps.toml").write_text(text)
        return configure(load(given, str(file), environ={}), flags, environ or {})

    return configured


def test_flags_beat_variables_which_beat_a_ramp_which_beats_the_shared_table(configured):
    def rates(*arguments, **flags):
        return [ramp.fallback_rate_veh_h for ramp in configured(FILE, *arguments, **flags)[0]]

    variables = {"ROADCAST_FALLBACK_RATE": "600"}
    assert rates() == [900, 700]
    assert rates(variables) == [600, 600]
    assert rates(variables, fallback_rate="500") == [500, 500]
    assert configured(FILE)[1].period_s == 10


def test_one_of_the_files_ramps_can_be_run_alone(configured):
    assert [ramp.upstream for ramp in configured(FILE, ramp="b")[0]] == ["A1-14"]


def test_a_ramp_finds_its_sensors_in_the_roads_file(configured, caplog):
    [ramp], _ = configured(roads=ROADS)
    assert (ramp.id, ramp.sensors, ramp.law) == ("on", ("m20", "m18", "m17", "on"), "predictive")
    assert "early is not metered" in caplog.text

    [ramp], _ = configured(roads=ROADS, ramp="J4", arrivals="on", downstream="m17", law="alinea")
    assert (ramp.id, ramp.sensors, ramp.law) == ("J4", ("m20", "m17", "on"), "alinea")


def test_ramps_that_are_not_in_the_roads_file_are_as_without_it(configured):
    assert configured(FILE, roads=ROADS) == configured(FILE)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("", {}, "needs --ramp and --upstream and --capacity"),
        ("", ONE | {"capacity": "nan"}, "--capacity 'nan': choose a number from 500"),
        ("", ONE | {"max_rate": "2000"}, "from 240 to 1800"),
        ("", ONE | {"max_rate": "900"}, "--fallback-rate is 1200"),
        ("", ONE | {"law": "alinea"}, "needs --downstream"),
        ("", ONE | {"arrivals": "up"}, "different sensors"),
        ("", ONE | {"passage": "out"}, "needs --arrivals"),
        ("", ONE | {"arrivals": "in", "queue_detector": "q"}, "need each other"),
        ("", {"roads": ROADS.replace("on_ramp", "main")}, "no sensor of kind on_ramp"),
        ("", {"roads": ROADS, "ramp": "early"}, "needs --upstream"),
        ("", ONE | {"off_at": "95"}, "must be below --on-at"),
        ("", ONE | {"ramp": "a\x1b[2J"}, "printable"),
        (FILE.replace('"b"', '"a"'), {}, "already a ramp 'a'"),
        (FILE + "fallback = 1", {}, "number 2: unknown setting 'fallback'. Did you mean"),
        ("[ramps]\nid = 'a'", {}, "double brackets"),
    ],
)
def test_a_mistake_is_named(configured, text, flags, message):
    with pytest.raises(UserError, match=message):
        configured(text, **flags)
