"""Agencies' own files in ROADCAST_DATA/exports, against their raw rows."""

import csv
import gzip
from collections import Counter
from datetime import UTC, datetime, timedelta
from xml.etree import ElementTree

import pytest

from stream_app.formats import read
from stream_app.settings import Settings
from tests.support import real_data


def counts(name):
    frame = read([str(real_data.require("exports") / name)], Settings(sensor="A")).frame
    return {(row[0], row[1]): row[3] for row in frame.rows()}


def raw(name, delimiter=","):
    with (real_data.require("exports") / name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, delimiter=delimiter))


def utc_s(text, form, minutes=0):
    time = datetime.strptime(text, form) + timedelta(minutes=minutes)
    return int(time.replace(tzinfo=time.tzinfo or UTC).timestamp())


def test_pems_csv():
    assert counts("pems-report.csv") == {
        ("A", utc_s(row["5 Minutes"], "%m/%d/%Y %H:%M")): int(row["Flow (Veh/5 Minutes)"])
        for row in raw("pems-report.csv")
    }


def test_pems_workbook():
    import fastexcel

    sheet = (
        fastexcel.read_excel(real_data.require("exports") / "pems-report.xlsx")
        .load_sheet(0)
        .to_polars()
    )
    assert counts("pems-report.xlsx") == {
        ("A", round(time.replace(tzinfo=UTC).timestamp())): flow
        for time, flow in sheet.select("5 Minutes", "Flow (Veh/5 Minutes)").rows()
    }


def test_the_english_files_agree():
    expected = {
        utc_s(row["Report Date"][:10], "%d/%m/%Y", 15 * int(row["Time Interval"])): int(volume)
        for row in raw("england-webtris.csv")
        if (volume := row["Total Volume"])
    }
    for name in ("england-tris.csv", "england-webtris.csv"):
        assert {at_s: count for (_, at_s), count in counts(name).items()} == expected


def test_ndw():
    expected = Counter()
    for row in raw("ndw-hourly.csv"):
        at_s = utc_s(row["start_meetperiode"], "%Y-%m-%d %H:%M:%S")
        expected[row["id_meetlocatie"], at_s] += float(row["gem_intensiteit"])
    assert counts("ndw-hourly.csv") == pytest.approx(dict(expected))


def test_scats():
    assert counts("scats-wide.csv") == {
        (
            f"{row['SCATS Number']}-{row['HF VicRoads Internal']}-{row['VR Internal Loc']}",
            utc_s(row["Date"], "%d/%m/%y", 15 * n),
        ): int(row[f"V{n:02}"])
        for row in raw("scats-wide.csv")
        for n in range(96)
    }


def test_paris():
    assert counts("paris.csv") == {
        (row["Identifiant arc"], utc_s(time, "%Y-%m-%dT%H:%M:%S%z", -60)): float(flow)
        for row in raw("paris.csv", ";")
        if (flow := row["Débit horaire"]) and (time := row["Date et heure de comptage"])
    }


def test_sumo():
    assert counts("sumo-e1.xml") == {
        (period.get("id"), float(period.get("begin"))): int(period.get("nVehContrib"))
        for period in ElementTree.parse(real_data.require("exports") / "sumo-e1.xml").iter(
            "interval"
        )
    }


@pytest.mark.parametrize("name", ["fiware-keyvalues.json", "fiware-normalized.jsonld"])
def test_fiware(name):
    (row,) = read([str(real_data.require("exports") / name)], Settings()).frame.rows()
    assert row[1:] == (utc_s("2016-12-07 11:10", "%Y-%m-%d %H:%M"), 300, 197, 76, 52.6)


def test_datex_counts_each_vehicle_once():
    found = {site: count for (site, _), count in counts("ndw-datex2.xml.gz").items()}
    with gzip.open(real_data.require("exports") / "ndw-datex2.xml.gz") as file:
        sites = ElementTree.parse(file).findall(".//{*}siteMeasurements")
    checked = Counter()
    for site in sites:
        name, layout = site[0].get("id"), ""
        for data in site.iterfind("*/*/{*}basicData"):
            layout += "f" if "TrafficFlow" in data.attrib.values() else "s"
        flows = site.findall("*/*/{*}basicData/{*}vehicleFlow")
        rates = [float(flow.findtext("{*}vehicleFlowRate")) for flow in flows]
        if any(flow.findtext("{*}dataError") == "true" for flow in flows):
            kind, expected = "error", None
        elif name in found and layout == "fs" * len(rates):
            kind, expected = "lanes", sum(rates) / 60
        elif name in found and layout == "ffffssss" * (len(rates) // 4):
            kind, expected = "three classes and their total", sum(rates[3::4]) / 60
        else:
            continue
        assert found.get(name) == pytest.approx(expected), name
        checked[kind] += 1
    assert len(checked) == 3 and checked.total() > 0.75 * len(sites)
