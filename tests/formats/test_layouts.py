"""Ordinary layouts are read rightly, or refused with a hint that works when it is followed."""

import json
import re
import shlex
from datetime import datetime, timedelta
from itertools import starmap
from pathlib import Path
from random import Random

import polars as pl
import pytest
from click.testing import CliRunner

from stream_app.cli.convert import command
from stream_app.errors import UserError
from tests.formats.agency_styles import STYLES, count, speed, times

FOLDER = Path(__file__).parent / "layouts"
CASES = json.loads((FOLDER / "cases.json").read_text())
VALUE = r"'[^']*'|\w[\w,/-]*\w|\w"
HINT = re.compile(rf"(?:--wide )?--(?:[a-z]+-field|dates|period|unit|records) (?:{VALUE})|--wide")


def convert(path, *flags):
    done = CliRunner().invoke(command, [str(path), *flags], catch_exceptions=False)
    return pl.read_csv(done.stdout_bytes, schema_overrides={"sensor_id": pl.String}), done.stderr


def hints(path, *flags):
    with pytest.raises(UserError) as refusal:
        convert(path, *flags)
    return str(refusal.value), [shlex.split(hint) for hint in HINT.findall(str(refusal.value))]


def by_sensor(rows, column="count"):
    return {name: own[column].to_list() for (name,), own in rows.group_by("sensor_id")}


@pytest.fixture
def write(tmp_path):
    def write(header, row=None):
        lines = [header, *map(row, times(15, days=1))] if row else [header]
        (tmp_path / "data").write_text("\n".join(lines))
        return tmp_path / "data"

    return write


@pytest.mark.parametrize("name", [name for name in CASES if "read_as" in CASES[name]])
def test_a_layout_that_holds_all_that_is_needed_is_read(name):
    rows, _ = convert(FOLDER / name, *CASES[name]["flags"])
    assert CASES[name]["read_as"] == {
        "sensors": rows["sensor_id"].n_unique(),
        "interval_s": rows["interval_s"].unique().item(),
        "readings": rows.height,
        "total_count": round(rows["count"].sum()),
        "first_timestamp_utc": rows["timestamp"].min(),
    }


@pytest.mark.parametrize("name", [name for name in CASES if "read_as" not in CASES[name]])
def test_an_ambiguous_layout_is_refused_and_its_first_hint_reads_every_row(name):
    message, offered = hints(FOLDER / name, *CASES[name]["flags"])
    assert CASES[name]["message_has"] in message
    _, told = convert(FOLDER / name, *CASES[name]["flags"], *offered[0])
    assert "skipped  nothing" in told


@pytest.mark.parametrize("name", STYLES)
def test_an_agencys_style_gives_the_counts_that_were_written(name, write):
    text, minutes, expected, asks, given = STYLES[name]
    path = write(text())
    flags = [f"--{flag.replace('_', '-')}={value}" for flag, value in given.items()]
    rows, _ = convert(path, *flags, *(hints(path)[1][0] if asks else ()))
    assert sorted(by_sensor(rows).values()) == expected
    assert (rows["timestamp"][0], rows["interval_s"][0]) == ("2025-05-13T00:00:00Z", 60 * minutes)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,site,cars,trucks", lambda t: f"{t},A,{count(0, t)},{count(1, t)}"),
        ("time,Total,Elm,Oak", lambda t: f"{t},{count(0, t)},{count(1, t)},{count(2, t)}"),
        ("time,D1x,D1y", lambda t: f"{t},{count(0, t)},{count(1, t) // 9}"),
        ("time,Q1,O1", lambda t: f"{t},{count(0, t)},{count(1, t) // 9}"),
        ("time,Elm,Elm B.,Oak,Oak B.", lambda t: f"{t},{count(0, t)},3,{count(1, t)},4"),
        ("time,Total,Total", lambda t: f"{t},{count(0, t)},{count(1, t)}"),
        ("time,cam,count", lambda t: f"{t},a,{count(0, t)}\n{t},b,{count(1, t)}"),
        ("made,sent,count", lambda t: f"{t},{t},{count(0, t)}"),
        ("date,time,count", lambda t: f"01/02/2025,{t:%R},{count(0, t)}"),
        ("date,time,count", lambda t: f"110212,{t:%R},{count(0, t)}"),
        ("time,flow", lambda t: f"{t},{count(0, t) + 0.37}"),
        ("", lambda t: f"{t},{count(0, t)},{count(1, t)}"),
        ("time,speed,class", lambda t: f"{t + timedelta(seconds=count(0, t) ** 2 % 897)},50,2"),
    ],
)
def test_every_hint_works_when_it_is_followed(write, header, row):
    path = write(header, row)
    _, offered = hints(path)
    assert offered
    for flags in offered:
        assert convert(path, *flags)[0].height >= 90, flags


def lanes(labels):
    return lambda t: "\n".join(f"A,{t},{way},{n},{count(n, t)}" for n, way in enumerate(labels))


def day_of(*sensors):
    return [sum(count(sensor, t) for sensor in sensors) for t in times(15, days=1)]


def test_a_column_that_groups_the_lanes_is_named_and_both_hints_work(write):
    path = write("site,time,calzada,lane,count", lanes("CCDD"))
    message, (apart, summed) = hints(path)
    assert "'calzada'" in message
    assert by_sensor(convert(path, *apart)[0]) == {"A-C": day_of(0, 1), "A-D": day_of(2, 3)}
    assert by_sensor(convert(path, *summed)[0]) == {"A": day_of(0, 1, 2, 3)}
    assert "differ in 'calzada'" in convert(write("site,time,calzada,lane,count", lanes("CD")))[1]
    assert "'lane type'" in convert(write("site,time,lane type,lane,count", lanes("GGH")))[1]
    assert "check" not in convert(write("site,time,calzada,lane,count", lanes("CCCC")))[1]


@pytest.mark.parametrize("name", ["Flow Direction", "sens_circulation", "towards"])
def test_directions_under_a_longer_name_are_not_summed(write, name):
    rows, _ = convert(write(f"site,time,{name},lane,count", lanes("CCDD")))
    assert by_sensor(rows) == {"A-C": day_of(0, 1), "A-D": day_of(2, 3)}


@pytest.mark.parametrize(
    ("name", "value", "asks"),
    [
        ("rec", lambda t: 5000 + 37 * (t.hour * 60 + t.minute), False),
        ("Oak %", lambda t: count(2, t) % 100, False),
        ("Temperatur", lambda t: t.hour, False),
        ("shift", lambda t: 1 + t.hour // 8, True),
        ("wind", lambda t: count(2, t) + 0.25, True),
    ],
)
def test_a_column_of_other_numbers_does_not_become_a_sensor(write, name, value, asks):
    path = write(f"time,Elm,Oak,{name}", lambda t: f"{t},{count(0, t)},{count(1, t)},{value(t)}")
    rows, told = convert(path, "--unit", "count", *(hints(path)[1][0] if asks else ()))
    assert by_sensor(rows) == {"Elm": day_of(0), "Oak": day_of(1)}
    assert f"left out '{name}'" in told


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("time,VL,PL,TV", "{t},{a},{b},{sum}", {"data": day_of(0, 1)}),
        ("time,In,Out,Total", "{t},{a},{b},{sum}", {"In": day_of(0), "Out": day_of(1)}),
        (
            "site,time,Richtung,Anzahl",
            "A,{t},1,{a}\nA,{t},2,{b}\nA,{t},3,{sum}",
            {"A-1": day_of(0), "A-2": day_of(1)},
        ),
        (
            "site,time,lane,count",
            "A,{t},N1,{a}\nA,{t},S1,{b}",
            {"A-N": day_of(0), "A-S": day_of(1)},
        ),
        ("time,D1Z,D1B,FvZ,FvB", "{t},{a},5,{b},6", {"D1Z": day_of(0), "FvZ": day_of(1)}),
        ("year,month,day,hour,minute,count", "{t:%y,%m,%d,%H,%M},{a}", {"data": day_of(0)}),
        ("Date,Time,Half,Count", "{t:%F,%I:%M,%p},{a}", {"data": day_of(0)}),
        (
            "Day 13th May 2025\nReport of 20 June 2025\nTime,Count",
            "{t:%R},{a}",
            {"data": day_of(0)},
        ),
        ("counts_20250513\nSite no. 20110203\nTime,Count", "{t:%R},{a}", {"data": day_of(0)}),
        ("13 May 2025\nSurvey 20110203\nTime,Count", "{t:%R},{a}", {"data": day_of(0)}),
        ("Aforo del 13 de mayo de 2025\nHora,Conteo", "{t:%R},{a}", {"data": day_of(0)}),
    ],
)
def test_other_forms_give_the_counts_that_were_written(write, header, row, expected):
    def line(t):
        return row.format(t=t, a=count(0, t), b=count(1, t), sum=count(0, t) + count(1, t))

    rows, _ = convert(write(header, line))
    assert (by_sensor(rows), rows["timestamp"][0]) == (expected, "2025-05-13T00:00:00Z")


@pytest.mark.parametrize(("title", "prefix"), [("Site: ", ""), ("Richtung: ", "data-")])
def test_each_block_belongs_to_the_place_in_its_title(write, title, prefix):
    blocks = (
        [f"{title}{place}", "Time,Count", *(f"{t},{count(n, t)}" for t in times(15, days=1))]
        for n, place in enumerate(["101", "Bonn"])
    )
    rows, _ = convert(write("\n".join(line for block in blocks for line in block)))
    assert by_sensor(rows) == {f"{prefix}101": day_of(0), f"{prefix}Bonn": day_of(1)}


@pytest.mark.parametrize(
    ("header", "row", "totals"),
    [
        ("Date,Time,Speed", "{t:%F,%R},{speed}", [300]),
        ("ts,speed", "{epoch},{speed}", [300]),
        ("timestamp", "{t}", [300]),
        ("time,lane,lane name,speed", "{t},1,{way} 1,{speed}", [100, 200]),
        ("year,month,day,hour,minute,second,speed", "{t:%Y,%m,%d,%H,%M,%S},{speed}", [300]),
        ("Vehicle Count,Time,Speed", "{n},{t},{speed}", [300]),
        ("Time,Axles,Gap", "{t},2,{speed}", [300]),
        ("Zeit,km/h", "{t},{signed}", [100, 200]),
    ],
)
def test_vehicles_are_known_by_their_times(write, header, row, totals):
    def line(n, after_s):
        t, speed = datetime(2025, 5, 13, 7) + timedelta(seconds=after_s), 40 + n * 7 % 31
        signed, way = (speed, "NB") if n % 3 else (-speed, "SB")
        return row.format(n=n, t=t, epoch=1747119600 + after_s, speed=speed, signed=signed, way=way)

    passed = enumerate(sorted(Random(1).sample(range(3600), 300)))
    rows, _ = convert(write("\n".join([header, *starmap(line, passed)])), "--period", "15min")
    assert sorted(map(sum, by_sensor(rows).values())) == totals
    assert rows.height == 4 * len(totals)


@pytest.mark.parametrize(
    "hours",
    [
        [f"h{n}" for n in range(1, 13)],
        [f"{n}:00" for n in range(1, 13)],
        [f"{n or 12}:00" for n in range(12)],
        [str(n or 12) for n in range(12)],
    ],
)
def test_rows_of_twelve_hours_are_the_half_that_they_name(write, hours):
    lines = [["site", "date", "half", *hours]]
    lines += [
        ["A", f"2025-05-{13 + n // 2}", "PM" if n % 2 else "AM", *range(12 * n, 12 * n + 12)]
        for n in range(4)
    ]
    rows, _ = convert(write("\n".join(",".join(map(str, line)) for line in lines)))
    assert (by_sensor(rows), rows["timestamp"][0]) == ({"A": [*range(48)]}, "2025-05-13T00:00:00Z")


def variables(names, by_variable=False):
    """Lines of site, time, a variable's name and its value. The last variable counts vehicles."""
    moments = times(15, days=1)
    lines = [
        (f"{site},{t},{name},{count(n, t) if name == names[-1] else speed(n, t)}", name)
        for t in moments
        for n, site in enumerate("ABCD")
        for name in names
    ]
    return [line for line, _ in (sorted(lines, key=lambda x: x[1]) if by_variable else lines)]


@pytest.mark.parametrize("by_variable", [False, True])
@pytest.mark.parametrize(
    ("header", "names", "factor"),
    [
        ("site,timestamp,variable,value", ["speed", "air", "flow"], 1),
        ("site,timestamp,what,Wert", ["Geschwindigkeit", "Belegung", "Anzahl"], 1),
        ("site,timestamp,channel,value", ["v", "q"], 1),
        ("site,timestamp,measure,unit,value", ["speed,mph", "volume,"], 1.609344),
    ],
)
def test_a_row_for_each_variable_gives_counts_and_their_speeds(
    write, header, names, factor, by_variable
):
    rows, _ = convert(write("\n".join([header, *variables(names, by_variable)])))
    assert by_sensor(rows) == {site: day_of(n) for n, site in enumerate("ABCD")}
    speeds = [factor * speed(1, t) for t in times(15, days=1)]
    assert by_sensor(rows, "speed_km_h")["B"] == pytest.approx(speeds)


def test_a_variable_keeps_to_its_lane_and_to_its_turn_of_the_repeated_hour(write):
    lines = [
        f"2025-10-26 0{hour}:00,{lane},{name},{value + n}"
        for n, hour in enumerate([1, 2, 2, 3])
        for lane, name, value in [(1, "count", 10), (2, "speed", 90), (2, "count", 20)]
    ]
    path = write("\n".join(["time,lane,variable,value", *lines]))
    rows, _ = convert(path, "--timezone", "Europe/Berlin")
    assert rows.select("count", "speed_km_h").rows() == [(30, 90), (32, 91), (34, 92), (36, 93)]


def test_the_only_variable_may_be_speed_and_variables_may_be_sensors(write):
    rows, _ = convert(write("\n".join(["site,time,variable,value", *variables(["speed"])])))
    assert (rows["count"].count(), rows["speed_km_h"].count()) == (0, 4 * 96)
    path = write("time,variable,value", lambda t: f"{t},Elm,{count(0, t)}\n{t},Q,{count(1, t)}")
    assert by_sensor(convert(path, *hints(path)[1][0])[0]) == {"Elm": day_of(0), "Q": day_of(1)}


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("site,time,type,count", ["occ", "vol"]),
        ("site,time,channel,count", ["speed", "flow"]),
        ("site,time,variable,value", ["nopeus", "liikenne"]),
    ],
)
def test_no_hint_sums_measures(write, header, names):
    message, _ = hints(write("\n".join([header, *variables(names)])))
    assert "measures" in message
    assert "--lane-field" not in message


def test_a_variable_is_one_however_it_is_spelt(write):
    text = "\n".join(["site,time,variable,value", *variables(["speed", "count"])])
    assert by_sensor(convert(write(text.replace("count", "COUNT", 9)))[0])["A"] == day_of(0)


def test_the_column_of_all_values_may_be_named(write):
    path = write("\n".join(["site,time,variable,x", *variables(["speed", "count"])]))
    assert by_sensor(convert(path, "--value-field", "x")[0])["A"] == day_of(0)


def test_sites_are_no_variables_whatever_their_names(write):
    sites = ["Speed St", "Count 5", "Elm"]
    path = write("site,time,value", lambda t: "\n".join(f"{s},{t},{count(0, t)}" for s in sites))
    assert by_sensor(convert(path)[0]) == dict.fromkeys(sites, day_of(0))


def test_a_running_total_is_doubted(write):
    path = write("time,count", lambda t: f"{t},{sum(day_of(0)[: t.hour * 4 + t.minute // 15])}")
    assert "is it a running total?" in convert(path)[1]


def test_vehicles_are_counted_by_period_and_an_empty_period_is_zero(write):
    passed = ["07:00:03,60", "07:04:59,80", "07:15:00,50"]
    path = write("\n".join(["time,speed", *(f"2025-05-13 {one}" for one in passed)]))
    rows, _ = convert(path, "--unit", "vehicle", "--period", "5min")
    assert rows.select("count", "speed_km_h").rows() == [(2, 70), (0, None), (0, None), (1, 50)]


def test_a_sum_of_sensors_is_left_out_unless_each_column_is_asked_for(write):
    path = write(
        "time,Elm,Oak,Both",
        lambda t: f"{t},{count(0, t)},7{t.minute},{count(0, t) + int(f'7{t.minute}')}",
    )
    rows, told = convert(path)
    assert set(by_sensor(rows)) == {"Elm", "Oak"}
    assert "'Both', being the sum of 'Elm', 'Oak', is no sensor" in told
    assert set(by_sensor(convert(path, "--wide")[0])) == {"Elm", "Oak", "Both"}


def test_speed_and_occupancy_columns_that_are_left_out_are_named(write):
    path = write("time,count,car speed,truck speed", lambda t: f"{t},{count(0, t)},90,70")
    assert "left out 'car speed', 'truck speed' (--speed-field)" in convert(path)[1]
    assert set(convert(path, "--speed-field", "truck speed")[0]["speed_km_h"]) == {70}


def test_a_sensor_with_speeds_alone_is_read_where_speeds_are_forecast(write):
    path = write("site,time,count,speed", lambda t: f"A,{t},{count(0, t)},50\nB,{t},,{speed(1, t)}")
    rows, told = convert(path)
    assert set(by_sensor(rows)) == {"A"} and "--forecast-speeds" in told
    rows, _ = convert(path, "--forecast-speeds")
    assert by_sensor(rows, "speed_km_h")["B"] == [speed(1, t) for t in times(15, days=1)]
    assert set(by_sensor(rows)["B"]) == {None}


def test_a_rush_hour_at_midnight_puts_the_zone_in_doubt(write):
    path = write("time,count", lambda t: f"{t}Z,{count(0, t)}")
    assert "is --timezone right?" in convert(path, "--timezone", "Asia/Shanghai")[1]
    assert "is --timezone right?" not in convert(path, "--timezone", "Europe/London")[1]


def test_xml_is_read_through_the_field_mapping(write):
    rows = "".join(f"<m><t>{t:%FT%T}Z</t><k>{count(0, t)}</k></m>" for t in times(15, days=1))
    path = write(f'<all><at code="X1">{rows}</at></all>')
    mapping = "--records at.m --sensor-field code --time-field t --value-field k --unit count"
    assert by_sensor(convert(path, *mapping.split())[0]) == {
        "X1": [count(0, t) for t in times(15, days=1)]
    }


def test_ids_that_differ_only_in_their_spelling_are_pointed_out(write):
    path = write(
        "site,time,count", lambda t: f"{'ELM' if t.hour == 7 else 'Elm'},{t},{count(0, t)}"
    )
    assert "'ELM', 'Elm' are read as different sensors" in convert(path)[1]
