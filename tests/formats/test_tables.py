"""Any table, however it was saved."""

import io
import json

import polars as pl
import pytest

from stream_app.errors import UserError

CLEAN = """\
sensor_id,timestamp,count,speed_km_h
Süd,2026-03-13 07:00,1200,88.5
Süd,2026-03-13 07:15,1301,90.25
Süd,2026-03-13 07:30,7,91.5
"""
HEAD, *BODY = CLEAN.splitlines(keepends=True)
LOCAL = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page 1252": CLEAN.encode("cp1252"),
    "two encodings": (HEAD + BODY[0]).encode() + "".join(BODY[1:]).encode("cp1252"),
    "decomposed accent": CLEAN.replace("ü", "u\u0308", 1),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "padded with NUL": CLEAN.replace("Süd", "Süd\0\0"),
    "decimal commas": LOCAL,
    "thousands points": LOCAL.replace("1200", "1.200").replace("1301", "1.301"),
    "thousands commas": CLEAN.replace("1200", '"1,200"'),
    "thousands spaces": LOCAL.replace("1200", "1\xa0200"),
    "tabs": CLEAN.replace(",", "\t"),
    "separator line": "sep=;\n" + LOCAL,
    "header case": " Sensor ID , TIMESTAMP,Count ,Speed (km/h)\n" + "".join(BODY),
    "other names": "Messstelle,Zeitpunkt,Anzahl,Geschwindigkeit\n" + "".join(BODY),
    "titles": "Counts, by site\nExported,2026-04-01\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "footer": CLEAN + "Total,,2508,\n",
    "header again": CLEAN + CLEAN,
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "spaces and quotes": CLEAN.replace(",2026", ', "2026').replace("0,1", '0",1', 1)
    .replace("15,1", '15",1').replace("30,7", '30",7'),
    "date and time": CLEAN.replace("timestamp", "date,time").replace("13 07", "13,07"),
    "newest first": HEAD + "".join(reversed(BODY)),
    "repeated rows": CLEAN + BODY[1],
    "row numbers": "".join(f"{n or ''},{line}" for n, line in enumerate([HEAD, *BODY])),
}  # fmt: skip
EXPECTED = [
    ("Süd", "2026-03-13 07:00", 900, 1200),
    ("Süd", "2026-03-13 07:15", 900, 1301),
    ("Süd", "2026-03-13 07:30", 900, 7),
]


@pytest.mark.parametrize("way", SAVED)
def test_a_table_reads_the_same_however_it_is_saved(load, way):
    result = load(SAVED[way])
    assert result.rows == EXPECTED
    assert result.speeds == [88.5, 90.25, 91.5]


def test_parquet_and_json_records_are_tables(load):
    frame, parquet = pl.read_csv(CLEAN.encode(), try_parse_dates=True), io.BytesIO()
    frame.write_parquet(parquet)
    records = pl.read_csv(CLEAN.encode()).to_dicts()
    assert load(parquet.getvalue()).rows == EXPECTED
    assert load(json.dumps({"results": records})).rows == EXPECTED
    assert load("\n".join(map(json.dumps, records))).rows == EXPECTED


def test_json_as_python_writes_it_has_gaps_for_nan(load):
    records = pl.read_csv(CLEAN.encode()).to_dicts()
    records[0]["count"] = float("nan")
    assert load("\n".join(map(json.dumps, records))).rows == EXPECTED[1:]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Москва", "cp1251"), ("北京路", "gbk"), ("東京駅", "cp932"), ("Białystok", "cp1250")],
)
def test_another_code_page_is_asked_for_and_not_garbled(load, name, encoding):
    data = CLEAN.replace("Süd", name).encode(encoding)
    with pytest.raises(UserError, match=r"line 2 .*--encoding"):
        load(data)
    assert load(data, encoding=encoding).rows[0][0] == name


def table(header, *rows):
    """Rows a quarter of an hour apart, with {t} for the time."""
    lines = [row.format(t=f"2026-03-13 07:{15 * n:02}") for n, row in enumerate(rows)]
    return "\n".join([header, *lines])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("SegmentID,Yr,M,D,HH,MM,Vol", "9,2026,3,13,{h},0,{v}"),
        ("count_point_id,year,count_date,hour,all_motor_vehicles", "9,2026,2026-03-13,{h},{v}"),
        ("End_Time,Site,Sum_Volume,Avg_Volume", "20260313{e:02}0000,9,{v},1"),
        ("Standort,Datum,Zeit von,Zeit bis,PW,Total", "9,13.03.2026,{h}:00,{e}:00,1,{v}"),
        ("id,site,time_start,count_id,volume_60min", "{v},9,2026-03-13T0{h}:00,4,{v}"),
        ("station_key,Gemessen,Geliefert,count", "9,2026-03-13 0{h}:00:00,2026-04-01,{v}"),
    ],
)
def test_other_agencies_column_names_need_no_flags(load, header, row):
    rows = [row.format(h=hour, e=hour + 1, v=hour * 11) for hour in (6, 7, 8)]
    assert load("\n".join([header, *rows])).rows == [
        ("9", f"2026-03-13 0{hour}:00", 3600, hour * 11) for hour in (6, 7, 8)
    ]


def test_one_column_a_sensor(load):
    result = load(table("time,A1,B2", "{t},11,21", "{t},,23", "{t},13,-1"))
    assert [(row[0], row[3]) for row in result.rows] == [
        ("A1", 11), ("B2", 21), ("B2", 23), ("A1", 13),
    ]  # fmt: skip


def test_one_row_a_day(load):
    hours = ",".join(f"{hour:02}:00" for hour in range(1, 25))
    result = load(f"site,date,{hours}\nA,2026-03-13," + ",".join(map(str, range(24))))
    assert result.rows == [("A", f"2026-03-13 {hour:02}:00", 3600, hour) for hour in range(24)]


def test_flags_name_unusual_columns(load):
    text = table("when,where,load,grade", "{t},A,400,7", "{t},A,440,8")
    with pytest.raises(UserError, match="--value-field"):
        load(text)
    result = load(text, sensor_field="where", value_field="load", unit="veh/h", stamps="end")
    assert result.rows == [("A", "2026-03-13 06:45", 900, 100), ("A", "2026-03-13 07:00", 900, 110)]


def test_a_dead_sensors_column_is_still_a_sensor(load):
    result = load(table("time,North,South", *(f"{{t}},0,{n}" for n in (5, 6, 7, 8))))
    assert result.counts == [0, 5, 0, 6, 0, 7, 0, 8]


@pytest.mark.parametrize("flag", ["time_field", "value_field", "sensor_field", "speed_field"])
@pytest.mark.parametrize("name", ["absent", ","])
def test_a_flag_that_names_no_column_lists_those_there_are(load, flag, name):
    with pytest.raises(UserError, match=r"no column .* It has 'sensor_id'"):
        load(CLEAN, **{flag: name})


def test_units_in_names_are_converted(load):
    result = load(table("time,Flow (veh/h),Speed (mph),Occ (%)", "{t},400,50,0.5", "{t},80,10,1"))
    assert result.counts == [100, 20]
    assert result.speeds == [80.467, 16.093]
    assert result.occupancies == [0.5, 1]


def test_a_flow_of_no_stated_unit_is_settled_by_its_values_or_refused(load):
    def flows(values):
        return "time,flow\n" + "".join(
            f"2026-03-13 07:{5 * n:02},{v}\n" for n, v in enumerate(values)
        )

    counts = [31, 47, 52, 38, 41, 29]
    assert load(flows(counts)).counts == counts
    assert load(flows(12 * count for count in counts)).counts == counts
    with pytest.raises(UserError, match="--unit"):
        load(flows([31.5, 47.2, 52.9]))


@pytest.mark.parametrize("mark", ["-1", "-99", "", "n/a", "NaN", "#DIV/0!", "9999", "65535"])
def test_an_error_mark_is_a_gap(load, mark):
    result = load(table("time,count", "{t},5", "{t},0", "{t}," + mark, "{t},8"))
    assert result.counts == [5, 0, 8]
    assert "skipped  1 " in result.summary


def test_a_high_count_among_its_like_is_no_error_mark(load):
    assert load(table("time,count", "{t},9000", "{t},9999")).counts == [9000, 9999]


def lanes(periods, change=lambda period, lane: f"L{lane},10"):
    rows = [
        f"A,2026-03-13 {period // 4:02}:{period % 4 * 15:02},{cells}"
        for period in range(periods)
        for lane in (1, 2)
        if (cells := change(period, lane))
    ]
    return "\n".join(["site,time,lane,count", *rows])


@pytest.mark.parametrize("fault", ["", "L2,-1", "L2,"])
def test_a_site_with_a_lane_missing_has_a_gap_and_no_drop(load, fault):
    result = load(
        lanes(4, lambda period, lane: fault if (period, lane) == (1, 2) else f"L{lane},10")
    )
    assert result.counts == [20, 20, 20]
    assert "1 period in which a lane of the site is missing" in result.summary


def test_one_misspelt_lane_costs_one_period(load):
    names = {(3, 2): "L22", (5, 2): "l 2"}
    result = load(lanes(40, lambda *row: f"{names.get(row, f'L{row[1]}')},10"))
    assert result.counts == [20] * 39


def test_a_total_is_not_added_to_its_lanes(load):
    long = "site,time,lane,count\n" + "".join(
        f"A,2026-03-13 07:00,{lane},{count}\n" for lane, count in (("1", 3), ("2", 4), ("Total", 7))
    )
    assert load(long).counts == [7]
    assert load(table("time,lane 1 count,lane 2 count,count", "{t},3,4,7")).counts == [7]


def test_speed_is_weighted_by_each_lanes_vehicles(load):
    header = "time,lane1_volume,lane2_volume,lane1_speed,lane2_speed"
    result = load(table(header, "{t},30,10,100,60"))
    assert (result.counts, result.speeds) == ([40], [90])


def test_columns_that_tell_rows_apart_join_the_id(load):
    rows = [f"2026-03-13 07:00,{site},{loop},5" for site in (7, 8) for loop in (1, 2)]
    result = load("\n".join(["time,site,detector,count", *rows]))
    assert [row[0] for row in result.rows] == ["7-1", "7-2", "8-1", "8-2"]
    assert "'site' is part of the id" in result.summary


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("", "it is empty"),
        (HEAD, "no rows below it"),
        ("".join(BODY), "no header"),
        (table("time,weather", "{t},dry"), "--value-field"),
        (table("time,site,cars,trucks", "{t},A,5,1"), "--value-field"),
        (table("time;count", "{t};1.234", "{t};1.301"), "--decimal"),
        ("time,cam,count\n2026-03-13 07:00,a,1\n2026-03-13 07:00,b,2", "--sensor-field"),
        ("date,count\n2026-03-13,1\n2026-03-14,2\n2026-03-15,2", "10s to 1h"),
        (
            "site," + ",".join(f"2026-03-13 0{h}:00" for h in range(5)) + "\nA,1,2,3,4,5",
            "Transpose",
        ),
        (table("time,count", '{t},"5', "{t},6"), "quotation mark"),
        (table("time,count,speed", "{t},5,88,5", "{t},6,90,1", "{t},6,90,1"), "more cells"),
        ('// note\n{"count": 1}', "not valid JSON"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\1", "not text"),
    ],
)
def test_what_is_unclear_is_refused_with_the_way_out(load, text, advice):
    with pytest.raises(UserError, match=advice):
        load(text)


def test_the_summary_says_what_was_understood(load):
    assert load(CLEAN + "Süd,soon,4,\nSüd,2026-03-13 07:45,-1,\n").summary == (
        "Read 3 readings.\n"
        "  format   a table (text with commas)\n"
        "  columns  sensor 'sensor_id'; time 'timestamp'; vehicles 'count'; speed 'speed_km_h'\n"
        "  stamps   start their periods\n"
        "  zone     UTC\n"
        "  unit     vehicles in each period; speed in km/h\n"
        "  interval 15min\n"
        "  sensors  1: 'Süd'\n"
        "  span     2026-03-13 07:00 to 2026-03-13 07:30 UTC\n"
        "  assumed  times without an offset are in UTC (--timezone)\n"
        "  skipped  1 row without a readable time (such as 'soon')\n"
        "  skipped  1 error mark (such as '-1')"
    )
