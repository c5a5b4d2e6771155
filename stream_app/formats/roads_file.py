"""Read a roads file, as a spreadsheet or a GIS saves it: CSV or GeoJSON points."""

import csv
import io
import json
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

from stream_app.errors import UserError
from stream_app.formats.read_report import ReadReport, Unreadable, listed, quoted
from stream_app.formats.text import to_utf8, unfenced
from stream_app.roads.layout import MAX_SITES, Road, RoadLayout, Site, SiteKind

T = TypeVar("T")
MAX_BYTES = 64 << 20
MAX_LENGTH_KM = 5_000
MILE_KM = 1.609344
_WIDE_GAP_KM = 25


def _spelt(field: str, names: str, factor: float = 1.0) -> dict[str, tuple[str, float]]:
    return dict.fromkeys(names.split(), (field, factor))


# A heading, in lower case and with only its letters and digits: its field, and its unit's size.
_COLUMNS = (
    _spelt("sensor_id", "sensorid sensor detectorid detector stationid station siteid")
    | _spelt("road", "road roadname roadid route corridor")
    | _spelt("position", "positionkm km kmpost kilometre kilometer chainagekm")
    | _spelt("position", "positionm chainagem", 0.001)
    | _spelt("position", "positionmi positionmile positionmiles mile miles", MILE_KM)
    | _spelt("position", "milepost milemarker postmile abspm", MILE_KM)
    | _spelt("free_flow", "freeflowkmh freeflowkph freeflowspeedkmh")
    | _spelt("free_flow", "freeflowmph freeflowmih freeflowspeedmph", MILE_KM)
    | _spelt("kind", "kind")
    | _spelt("name", "name")
    | _spelt("posts", "posts")
    | _spelt("direction", "direction dir")
    | _spelt("latitude", "latitude lat")
    | _spelt("longitude", "longitude lon lng long")
)
_WITHOUT_UNIT = {
    "position": "position_km or position_mi",
    "freeflow": "free_flow_km_h or free_flow_mph",
    "freeflowspeed": "free_flow_km_h or free_flow_mph",
}
_REQUIRED = {"sensor_id": "sensor_id", "road": "road", "position": "position_km or position_mi"}
_KINDS: dict[str, SiteKind] = {
    "": "main",
    "main": "main",
    "mainline": "main",
    "onramp": "on_ramp",
    "offramp": "off_ramp",
}
_FALLING = {"rising": False, "increasing": False, "falling": True, "decreasing": True}
_NOTHING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class _Entry:
    """A row or a feature."""

    where: str  # "line 3"
    site: Site
    falling: bool | None
    direction: str


def read_roads(path: str | Path) -> RoadLayout:
    """The roads in a file. No path, as in an unset `--roads`, gives no roads."""
    if not path:
        return RoadLayout()
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UserError(f"Cannot read the roads file {path}: {error.strerror}.") from None
    return parse_roads(data, str(path))


def parse_roads(data: bytes, path: str) -> RoadLayout:
    try:
        if len(data) > MAX_BYTES:
            raise Unreadable(f"a roads file may have {MAX_BYTES >> 20} MB at most.")
        if data.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf")):
            raise Unreadable("it is a workbook or an archive. Save the roads as CSV or GeoJSON.")
        text = unfenced(to_utf8(data, ReadReport())).decode()
        entries = _features(text) if text.lstrip().startswith(("{", "[")) else _csv_rows(text)
        return _layout(list(entries), path)
    except Unreadable as error:
        raise UserError(f"{path}: {error}") from None


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).lower())


def _csv_rows(text: str) -> Iterator[_Entry]:
    lines = io.StringIO(text.rstrip("\x1a"), newline=None).readlines()
    above, delimiter = _find_header(lines)
    reader = csv.reader(lines[above:], delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        header = next(reader)
        columns = _columns(header, f"line {above + 1}")
        for cells in reader:
            where = f"line {above + reader.line_num}"
            filled = [cell for cell in cells if cell.strip()]
            if not filled or cells == header or (len(filled) == 1 and filled[0].startswith("#")):
                continue
            if any(cell.strip() for cell in cells[len(header) :]):
                raise Unreadable(
                    f"{where} has {len(cells)} cells under {len(header)} headings. "
                    f"Put quotes around a cell that holds {quoted(delimiter)}."
                )
            yield _entry(dict(zip(header, cells, strict=False)), columns, where)
    except csv.Error as error:
        raise Unreadable(f"line {above + reader.line_num} is not CSV: {error}.") from None


def _find_header(lines: list[str]) -> tuple[int, str]:
    """The number of lines above the one that names most of our columns, and its delimiter."""
    known, above, delimiter = max(
        (
            (sum(_key(cell) in _COLUMNS for cell in line.split(mark)), -number, mark)
            for number, line in enumerate(lines[:30])
            for mark in ",;\t|"
        ),
        default=(0, 0, ","),
    )
    if not known:
        raise Unreadable("no line has the headings sensor_id, road and position_km.")
    return -above, delimiter


def _features(text: str) -> Iterator[_Entry]:
    try:
        document = json.loads(text, parse_float=str, parse_int=str)  # an id of 7.10 is not 7.1
    except json.JSONDecodeError as error:
        raise Unreadable(f"line {error.lineno} is not JSON: {error.msg}.") from None
    except RecursionError:
        raise Unreadable("it is nested too deeply to be GeoJSON.") from None
    features = document.get("features") if isinstance(document, dict) else None
    if not isinstance(features, list):
        raise Unreadable("it is JSON, but no GeoJSON FeatureCollection.")
    for number, feature in enumerate(features, 1):
        where = f"feature {number}"
        if not isinstance(feature, dict) or not isinstance(feature.get("properties"), dict):
            raise Unreadable(f"{where} has no properties.")
        cells = {name: str(v) if v is not None else "" for name, v in feature["properties"].items()}
        if point := _point(feature.get("geometry"), where):
            cells = {n: v for n, v in cells.items() if _COLUMNS.get(_key(n), " ")[0] not in point}
        yield _entry(cells | point, _columns([*cells, *point], where), where)


def _point(geometry: Any, where: str) -> dict[str, str]:
    match geometry:
        case None:
            return {}
        case {"type": "Point", "coordinates": [x, y, *_]} | {
            "type": "MultiPoint",
            "coordinates": [[x, y, *_]],
        }:
            return {"longitude": str(x), "latitude": str(y)}
    raise Unreadable(f"{where} is not a point. Give one point for each sensor.")


def _columns(headings: list[str], where: str) -> dict[str, tuple[str, float]]:
    """For each field, its heading and the size of its unit. The documented spelling comes first."""
    found: dict[str, tuple[str, float]] = {}
    by_key: dict[str, str] = {}
    for heading in headings:
        if (key := _key(heading)) in by_key and key in _COLUMNS:
            raise Unreadable(f"{where} has the column {quoted(heading)} twice.")
        by_key[key] = heading
    for key in sorted(by_key.keys() & _COLUMNS.keys(), key=list(_COLUMNS).index):
        field, factor = _COLUMNS[key]
        found.setdefault(field, (by_key[key], factor))
    for key, names in _WITHOUT_UNIT.items():
        if key in by_key and _COLUMNS[_key(names.split()[0])][0] not in found:
            raise Unreadable(f"{where}: {quoted(by_key[key])} names no unit. Call it {names}.")
    for field, names in _REQUIRED.items():
        if field not in found:
            raise Unreadable(f"{where} has no column {names}, only {listed(headings)}.")
    return found


def _entry(
    cells: Mapping[str, str], columns: Mapping[str, tuple[str, float]], where: str
) -> _Entry:
    def text(field: str) -> str:
        value = cells.get(columns[field][0], "").strip() if field in columns else ""
        if not value and field in _REQUIRED:
            raise Unreadable(f"{where} has no {columns[field][0].strip()}.")
        return value

    def wrong(field: str, expected: str) -> Unreadable:
        heading = columns[field][0].strip()
        return Unreadable(f"{where}: {heading} is {quoted(text(field))}. Give {expected}.")

    def number(field: str, low: float, high: float) -> float | None:
        if text(field).lower() in _NOTHING and field not in _REQUIRED:
            return None
        factor = columns[field][1]
        value = _number(text(field), thousands=factor < 1) * factor
        if not low <= value <= high:
            raise wrong(field, f"a plain number from {low / factor:.0f} to {high / factor:.0f}")
        return round(value, 7)

    def word(field: str, words: Mapping[str, T], expected: str) -> T:
        if _key(text(field)) not in words:
            raise wrong(field, expected)
        return words[_key(text(field))]

    site = Site(
        text("sensor_id"),
        text("road"),
        number("position", -100_000, 100_000) or 0.0,
        number("free_flow", 10, 250),
        word("kind", _KINDS, "main, on_ramp or off_ramp"),
        text("name"),
        number("latitude", -90, 90),
        number("longitude", -180, 180),
    )
    if (site.latitude is None) != (site.longitude is None):
        raise Unreadable(f"{where} has only one of latitude and longitude.")
    direction = _key(text("direction"))
    falling = word("posts", _FALLING, "rising or falling") if text("posts") else None
    return _Entry(where, site, _FALLING.get(direction) if falling is None else falling, direction)


def _number(text: str, thousands: bool) -> float:
    """NaN if it is none. A lone comma is a decimal mark, but in metres 1,234 may be either."""
    text = re.sub(r"[\s'’]", "", unicodedata.normalize("NFKC", text)).replace("−", "-")
    if thousands and re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", text):
        return math.nan
    if "," in text and "." in text:
        text = text.replace("," if text.rfind(",") < text.rfind(".") else ".", "")
    text = text.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else math.nan


def _layout(entries: list[_Entry], path: str) -> RoadLayout:
    if not entries:
        raise Unreadable("it lists no sensor.")
    seen: dict[str, _Entry] = {}
    by_road: defaultdict[str, list[_Entry]] = defaultdict(list)
    for entry in entries:
        if (first := seen.setdefault(entry.site.sensor_id, entry)) is not entry:
            raise Unreadable(
                f"{entry.where}: the sensor {quoted(entry.site.sensor_id)} is already in "
                f"{first.where}. List each sensor once."
            )
        by_road[entry.site.road].append(entry)
    roads = [_road(name, members) for name, members in by_road.items()]
    warnings = [
        f"{path}: {seen[b.sensor_id].where}: {doubt}"
        for road in roads
        for a, b in pairwise(road.main)
        if (doubt := _odd_spacing(a, b))
    ]
    return RoadLayout(roads, warnings)


def _odd_spacing(a: Site, b: Site) -> str:
    first, second = quoted(a.sensor_id), quoted(b.sensor_id)
    if not (gap_km := abs(b.position_km - a.position_km)):
        return (
            f"{second} has the same position as {first}. "
            "If they face opposite ways, give each way a road of its own."
        )
    if gap_km > _WIDE_GAP_KM:
        return (
            f"{second} is {gap_km:,.0f} km from {first}, and their two speeds will stand for all "
            "the road between them. Check both positions, or split the road there."
        )
    return ""


def _road(name: str, entries: list[_Entry]) -> Road:
    if len(entries) > MAX_SITES:
        raise Unreadable(
            f"{entries[MAX_SITES].where}: the road {quoted(name)} has {len(entries):,} sensors, "
            f"and a road may have {MAX_SITES}. Split it into shorter roads."
        )
    for ways in (
        [(entry.falling, entry.where) for entry in entries if entry.falling is not None],
        [(entry.direction, entry.where) for entry in entries if entry.direction],
    ):
        if other := next((where for way, where in ways if way != ways[0][0]), None):
            raise Unreadable(
                f"{other}: the road {quoted(name)} runs another way than in {ways[0][1]}. "
                "A road is one direction: give each a name of its own."
            )
    falling = any(entry.falling for entry in entries)
    sign = -1 if falling else 1
    entries.sort(key=lambda entry: (sign * entry.site.position_km, entry.site.sensor_id))
    first, last = entries[0], entries[-1]
    if (length_km := abs(last.site.position_km - first.site.position_km)) > MAX_LENGTH_KM:
        raise Unreadable(
            f"{last.where} is {length_km:,.0f} km from {first.where}, and a road may be "
            f"{MAX_LENGTH_KM:,} km long. If these are metres, call the column position_m."
        )
    return Road(name, tuple(entry.site for entry in entries), falling)
