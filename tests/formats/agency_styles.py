"""Simulated counts, written in the styles of agencies' exports and counters' reports.

Each style is a function that gives the file's text. `holds` says what is in it.
"""
# ruff: noqa: E501

import json
import math
import random
from datetime import datetime, timedelta

DAY = datetime(2025, 5, 13)
STYLES = {}


def count(sensor, time):
    hour = time.hour + time.minute / 60
    usual = 20 + 150 * math.exp(-((hour - 8) ** 2) / 4) + 170 * math.exp(-((hour - 17) ** 2) / 6)
    return round(usual * random.Random(f"{sensor}{time}").uniform(0.7, 1.3)) + 7 * sensor


def speed(sensor, time):
    return round(random.Random(f"v{sensor}{time}").uniform(40, 70), 1)


def times(minutes, days=2):
    return [DAY + timedelta(minutes=at) for at in range(0, 1440 * days, minutes)]


def holds(sensors, minutes, days=2, parts=1, asks=False, **flags):
    """Sensor i is the sum of `count` for `parts` numbers in a row. With `asks`, it is refused
    until the first flag in the message is given."""

    def register(style):
        expected = sorted(
            [sum(count(parts * n + p, t) for p in range(parts)) for t in times(minutes, days)]
            for n in range(sensors)
        )
        STYLES[style.__name__] = (lambda: "\n".join(style()) + "\n", minutes, expected, asks, flags)
        return style

    return register


def later(time, minutes):
    return time + timedelta(minutes=minutes)


def day_of(sensor, day, minutes=60, separator=","):
    return separator.join(str(count(sensor, later(day, at))) for at in range(0, 1440, minutes))


@holds(2, 15)
def new_york_automated_counts():
    yield "RequestID,Boro,Yr,M,D,HH,MM,Vol,SegmentID,WktGeom,street,fromSt,toSt,Direction"
    for n, way in enumerate(("NB", "SB")):
        for t in times(15):
            yield f"32970,Queens,{t:%Y,%-m,%-d,%-H,%-M},{count(n, t)},15540,POINT (1 2),A ST,B,C,{way}"


@holds(2, 60)
def british_raw_counts():
    yield (
        "count_point_id,direction_of_travel,year,count_date,hour,region_id,road_name,easting,"
        "pedal_cycles,cars_and_taxis,LGVs,all_HGVs,all_motor_vehicles"
    )
    for n, way in enumerate("EW"):
        for t in times(60):
            c = count(n, t)
            yield f"51,{way},2025,{t:%F},{t.hour},1,A3111,90200,3,{c - 9},{5},{4},{c}"


@holds(2, 60, dates="year-first")
def german_hours_by_direction():
    yield "TKNR;Zst;Land;Strklas;Strnum;Datum;Wotag;Fahrtzw;Stunde;KFZ_R1;K_KFZ_R1;KFZ_R2;K_KFZ_R2;Lkw_R1;K_Lkw_R1;Lkw_R2;K_Lkw_R2"
    for t in times(60):
        a, b = count(0, t), count(1, t)
        yield f"1222;1173;01;A;7;{t:%y%m%d};{t.isoweekday():2};w;{t.hour + 1:02};{a:5};-;{b:5};-;{a // 9};-;{b // 9};-"


@holds(2, 60)
def zurich_measuring_points():
    yield '"MSID","MSName","ZSID","ZSName","Achse","EKoord","Richtung","Knummer","AnzDetektoren","D1ID","MessungDatZeit","LieferDat","AnzFahrzeuge","AnzFahrzeugeStatus"'
    for n, way in enumerate(("auswärts", "einwärts")):
        for t in times(60):
            yield f'"Z001M00{n}","Unbekannt","Z001","Seestrasse","See",2683009.89,"{way}",789,1,"2","{t:%FT%T}","2025-06-01",{count(n, t)},"Gemessen"'


@holds(2, 60)
def st_gallen_day_rows():
    yield "LNR;ORT-ID;BEZEICHNUNG;DATUM;WOCHENTAG;RI;" + ";".join(map(str, range(1, 25)))
    for row, (day, n) in enumerate((day, n) for day in times(1440) for n in range(2)):
        yield f"{row};10902;Bruggen;{day:%d.%m.%Y};Dienstag;{n + 1};{day_of(n, day, 60, ';')}"


@holds(2, 15)
def toronto_midblock_counts():
    yield "_id,count_id,location_name,longitude,latitude,centreline_id,time_start,time_end,direction,volume_15min"
    for row, (n, t) in enumerate((n, t) for n in range(2) for t in times(15)):
        yield f"{row},4411,Elm St,-79.4,43.7,1143,{t:%FT%T},{later(t, 15):%FT%T},{'EW'[n]}B,{count(n, t)}"


@holds(2, 60)
def dublin_signal_detectors():
    yield "End_Time,Region,Site,Detector,Sum_Volume,Avg_Volume,Weighted_Avg,Weighted_Var"
    for t in times(60):
        for n in range(2):
            yield f"{later(t, 60):%Y%m%d%H%M%S},CCITY,782,{n + 1},{count(n, t)},{count(n, t) // 12},,"


@holds(2, 15)
def austin_radar_counts():
    yield "Row ID,Detector ID,KITS ID,Read Date,Intersection Name,Lane,Volume,Occupancy,Speed,Month,Day,Year,Hour,Minute,Day of Week,Time Bin,Direction"
    for t in times(15):
        for n in range(2):
            yield f"a{n}{t:%d%H%M}f,{90 + n},23,{t:%m/%d/%Y %I:%M:%S %p},LAMAR,NB_{('in', 'out')[n]},{count(n, t)},4,{speed(n, t)},{t:%-m,%-d,%Y,%-H,%-M},2,{t:%H:%M},NB"


@holds(2, 60, asks=True)
def norwegian_lanes_beside_totals():
    yield "Trafikkregistreringspunkt;Navn;Fra;Til;Dato;Fra tidspunkt;Til tidspunkt;Felt;Trafikkmengde;Dekningsgrad (%)"
    for n in range(2):
        for t in times(60):
            c, end = count(n, t), later(t, 60)
            for lane, v in (
                ("1", c // 3),
                ("2", c - c // 3),
                ("Totalt i retning A", c // 3),
                ("Totalt", c),
            ):
                yield f"4465{n}V72;KLETT {n};{t:%FT%R}Z;{end:%FT%R}Z;{t:%F;%R};{end:%R};{lane};{v};100,00"


@holds(2, 60, parts=2)
def american_hourly_records():
    yield (
        "record_type|state_code|f_system|station_id|travel_dir|travel_lane|year_record|month_record|day_record|day_of_week|"
        + "|".join(f"hour_{h:02}" for h in range(24))
        + "|restrictions"
    )
    for n in range(4):
        for day in times(1440):
            yield f"V|06|1U|000101|{(1, 5)[n // 2]}|{n % 2 + 1}|{day:%Y|%-m|%-d}|3|{day_of(n, day, 60, '|')}|0"


@holds(2, 15)
def madrid_measuring_points():
    yield '"id";"fecha";"tipo_elem";"intensidad";"ocupacion";"carga";"vmed";"error";"periodo_integracion"'
    for n in range(2):
        for t in times(15):
            yield f'{1001 + n};"{t:%F %T}";"M30";{4 * count(n, t)};3;0;{speed(n, t)};"N";5'


@holds(2, 5)
def one_column_a_sensor_with_its_speed():
    yield "Time,D1 Volume,D1 Speed,D1 Occupancy,D2 Volume,D2 Speed,D2 Occupancy"
    for t in times(5):
        yield f"{t:%F %R}," + ",".join(
            f"{count(n, t)},{speed(n, t)},{count(n, t) / 10}" for n in range(2)
        )


@holds(2, 15)
def directions_beside_their_total():
    yield "Date,Time,Northbound,Southbound,Combined"
    for t in times(15):
        yield f"{t:%m/%d/%Y,%I:%M %p},{count(0, t)},{count(1, t)},{count(0, t) + count(1, t)}"


@holds(2, 60)
def a_bridge_beside_its_two_sides():
    yield "Date,Elm Bridge Total,Elm Bridge East,Elm Bridge West"
    for t in times(60):
        yield f"{t:%m/%d/%Y %I:%M:%S %p},{count(0, t) + count(1, t)},{count(0, t)},{count(1, t)}"


@holds(3, 60)
def sensors_beside_an_unnamed_index_and_a_sum():
    yield ",datetime,401,402,403,all"
    for row, t in enumerate(times(60)):
        values = [count(n, t) for n in range(3)]
        yield f"{row},{t},{','.join(map(str, values))},{sum(values)}"


@holds(2, 60)
def junctions_with_a_row_key():
    yield "DateTime,Junction,Vehicles,ID"
    for n in range(2):
        for t in times(60):
            yield f"{t},{n + 1},{count(n, t)},{t:%Y%m%d%H}{n + 1}"


@holds(1, 60)
def one_road_with_weather():
    yield "holiday,temp,rain_1h,clouds_all,weather_main,date_time,traffic_volume"
    for t in times(60):
        yield f"None,288.2,0,40,Clouds,{t},{count(0, t)}"


@holds(2, 60)
def one_column_a_day():
    yield "Site,Time," + ",".join(f"{day:%a %d/%m/%Y}" for day in times(1440)) + ",Average"
    for n in range(2):
        for at in range(0, 1440, 60):
            values = [count(n, later(day, at)) for day in times(1440)]
            yield f"S{n},{later(DAY, at):%R},{values[0]},{values[1]},{sum(values) / 2}"


@holds(2, 15, days=1)
def directions_above_their_classes():
    yield from ("Site:,Elm Road", f"Date:,{DAY:%d/%m/%Y}", "", ",Northbound,,,Southbound,,")
    yield "Time,Cars,HGV,Total,Cars,HGV,Total"
    for t in times(15, 1):
        yield f"{t:%R}," + ",".join(f"{(c := count(n, t)) - c // 7},{c // 7},{c}" for n in range(2))


@holds(2, 60, days=1)
def a_block_for_each_direction():
    yield from ("Volume report", f"Date: {DAY:%d %B %Y}")
    for n, way in enumerate(("Northbound", "Southbound")):
        yield from ("", f"Direction: {way}", "Time,Volume,Speed")
        yield from (f"{t:%R},{count(n, t)},{speed(n, t)}" for t in times(60, 1))
        yield f"Total,{sum(count(n, t) for t in times(60, 1))},"


@holds(1, 60)
def day_blocks_with_weekdays_and_sums():
    for day in times(1440):
        yield from (f'"* {day:%A, %B %d, %Y}"', "Time,Total,Cls 1,Cls 2,Mean")
        for t in (later(day, at) for at in range(0, 1440, 60)):
            yield f"{t:%H%M},{(c := count(0, t))},{c - c // 5},{c // 5},{speed(0, t)}"
        yield from ("07-19,1500,1200,300,51.2", "00-00,1900,1500,400,52.0", "")


@holds(2, 15, parts=2)
def speed_classes_as_rows():
    yield "site,date,time,speed_bin,volume"
    for t in times(15):
        for n in range(4):
            yield f"S{n // 2},{t:%F,%R},{('0-30', '31-60')[n % 2]},{count(n, t)}"


@holds(2, 15, parts=2, asks=True)
def irish_classes_and_lanes():
    yield "cosit,class,year,month,day,hour,minute,VehicleCount"
    for t in times(15):
        for n in range(4):
            yield f"00000099{n // 2},{n % 2 + 1},{t:%Y,%-m,%-d,%-H,%-M},{count(n, t)}"


@holds(2, 5, asks=True)
def loop_detectors_by_seconds_of_the_day():
    yield "day,interval,detid,flow,occ,error,city,speed"
    for n in range(2):
        for t in times(5):
            yield f"{t:%F},{3600 * t.hour + 60 * t.minute},06.X-{n}li,{12 * count(n, t)},0.0{n + 1},,augsburg,"


@holds(2, 15)
def french_channels():
    yield "channel_id;counter_id;start_datetime;end_datetime;count"
    for n in range(2):
        for t in times(15):
            yield f"35{n};X2H1;{t:%FT%T}Z;{later(t, 15):%FT%T}Z;{count(n, t)}"


@holds(2, 60, asks=True)
def nantes_day_rows():
    yield (
        "Numéro de boucle;Libellé;Jour;"
        + ";".join(f"{h:02}" for h in range(24))
        + ";Total;Jour de la semaine"
    )
    for n in range(2):
        for day in times(1440):
            yield f"066{n};Pont {n};{day:%F};{day_of(n, day, 60, ';')};2000;2"


@holds(2, 60)
def hours_named_as_spans():
    yield "Road name,Direction,Date," + ",".join(f"kl.{h:02}-{h + 1:02}" for h in range(24))
    for n in range(2):
        for day in times(1440):
            yield f"Elm,{'+-'[n]},{day:%d.%m.%Y},{day_of(n, day)}"


@holds(2, 5, sensor_field="2", value_field="3")
def no_header():
    for t in times(5):
        for n in range(2):
            yield f"{t},{700 + n},{count(n, t)},{speed(n, t)}"


@holds(2, 5)
def pems_station_text():
    for t in times(5):
        for n in range(2):
            yield f"{t:%m/%d/%Y %T},40000{n},4,101,N,ML,.4,50,100,{count(n, t)},.03,{speed(n, t)},10,5,.01,70,1,,,,,0"


@holds(2, 15)
def xml_with_attributes():
    yield "<export>"
    for n in range(2):
        yield f'<station id="S{n}">'
        yield from (f'<row time="{t:%FT%T}" volume="{count(n, t)}"/>' for t in times(15))
        yield "</station>"
    yield "</export>"


@holds(2, 60)
def geojson_features():
    rows = [
        {"site_id": n, "datetime": f"{t:%FT%T}Z", "volume": count(n, t)}
        for n in range(2)
        for t in times(60)
    ]
    yield json.dumps({"features": [{"type": "Feature", "properties": row} for row in rows]})


@holds(2, 15)
def columns_set_apart_by_spaces():
    yield "Site   Date        Time   Volume"
    for n in range(2):
        yield from (f"S{n}     {t:%F  %R}  {count(n, t):6}" for t in times(15))


@holds(4, 15)
def directions_and_lanes_as_columns():
    yield "Date,Time,NB Lane 1,NB Lane 2,SB Lane 1,SB Lane 2"
    for t in times(15):
        yield f"{t:%F,%R}," + ",".join(str(count(n, t)) for n in range(4))


@holds(2, 15)
def counts_and_occupancies_with_short_names():
    yield "time,D1_cnt,D1_occ,D2_cnt,D2_occ"
    for t in times(15):
        yield f"{t}," + ",".join(f"{count(n, t)},{count(n, t) // 9}" for n in range(2))


@holds(2, 60)
def a_direction_for_both_ways():
    yield "station,direction,datetime,volume"
    for t in times(60):
        yield from (f"7,NB,{t},{count(0, t)}", f"7,SB,{t},{count(1, t)}")
        yield f"7,Both,{t},{count(0, t) + count(1, t)}"


@holds(2, 15)
def counts_and_occupancies_as_darmstadt_now_writes_them():
    yield "Anlage;Intervallbeginn (Lokalzeit);Intervallende (Lokalzeit);D11 (Belegungen/Intervall);D11 (Verweilzeit/Intervall) [ms];D12 (Belegungen/Intervall);D12 (Verweilzeit/Intervall) [ms]"
    for t in times(15):
        yield f"A3;{t:%d.%m.%Y %T};{later(t, 15):%d.%m.%Y %T};" + ";".join(
            f"{count(n, t)};{count(n, t) * 413}" for n in range(2)
        )
