"""FIWARE TrafficFlowObserved: key-values, normalised and NGSI-LD, alone or in notifications.

By the Smart Data Models specification, `intensity` is the vehicles of one period, `occupancy` a
fraction, speed is in km/h and times are UTC.
"""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

from stream_app.formats.feeds.measurement import FeedContext, Measurement, length_s, moment, number
from stream_app.formats.options import KM_H_PER, PCT_PER
from stream_app.formats.read_report import Unreadable, quoted

NAME = "FIWARE TrafficFlowObserved"
_UNIT_CODES = {"KMH": "km/h", "HM": "mph", "MTS": "m/s"}  # UN/CEFACT
_DURATION = re.compile(r"PT(?:(\d{1,5})H)?(?:(\d{1,5})M)?(?:(\d{1,5})S)?")
_LANE_SUFFIX = re.compile(r"[-_:.]lane[-_:.]?0*(\d+)$", re.IGNORECASE)


def recognises(document: Any, context: FeedContext) -> bool:
    return any(_entities(document))


def measurements(document: Any, context: FeedContext) -> Iterator[Measurement]:
    options = context.options
    for entity in _entities(document):
        # An expanded NGSI-LD name is an address that ends in the short one.
        attributes = {re.split("[/#]", name)[-1]: value for name, value in entity.items()}
        values = {name: _plain(value) for name, value in attributes.items()}
        if "intensity" not in values:
            context.report.skip(1, "entities without an intensity", values.get("id"))
            continue
        stamp, interval_s, ends = _period(values, attributes, options.stamps == "end")
        site, lane = _site_and_lane(values, options.sensor_field)
        speed = attributes.get("averageVehicleSpeed")
        code = str(speed.get("unitCode")) if isinstance(speed, dict) else ""
        yield Measurement(
            site,
            stamp,
            number(values["intensity"]),
            options.unit == "veh/h",
            interval_s,
            number(values.get("occupancy")) * PCT_PER[options.occupancy_unit or "fraction"],
            number(values.get("averageVehicleSpeed"))
            * KM_H_PER[options.speed_unit or _UNIT_CODES.get(code, "km/h")],
            lane,
            ends,
            "unknown"
            if site == _text(values.get("id")) and not options.sensor_field
            else "elsewhere",
        )


def _entities(document: Any) -> Iterator[dict[str, Any]]:
    for item in document if isinstance(document, list) else [document]:
        if isinstance(item, dict):
            inside = item.get("data") or item.get("entities") or item.get("@graph")
            for entity in inside if isinstance(inside, list) else [item]:
                if isinstance(entity, dict) and _is_flow(entity.get("type") or entity.get("@type")):
                    yield entity


def _is_flow(kind: Any) -> bool:
    kinds = kind if isinstance(kind, list) else [kind]
    return any(isinstance(name, str) and name.endswith("TrafficFlowObserved") for name in kinds)


def _plain(attribute: Any) -> Any:
    """The value inside a Property, a Relationship or a typed literal."""
    if isinstance(attribute, list) and len(attribute) == 1:
        attribute = attribute[0]
    while isinstance(attribute, dict):
        attribute = next(
            (attribute[k] for k in ("value", "@value", "object") if k in attribute), None
        )
    return attribute


def _period(
    values: dict[str, Any], attributes: dict[str, Any], instant_ends: bool
) -> tuple[datetime, int | None, bool]:
    """A stamp, the period's length if it is stated, and whether the stamp ends it."""
    start, end = values.get("dateObservedFrom"), values.get("dateObservedTo")
    observed = values.get("dateObserved")
    if not observed and isinstance(attributes["intensity"], dict):
        observed = attributes["intensity"].get("observedAt")
    if isinstance(observed, str) and "/" in observed and not (start and end):
        start, _, end = observed.partition("/")
    if start and end:
        if length := _duration(end):
            return _utc(start), length, False
        if length := _duration(start):
            return _utc(end), length, True
        return _utc(start), length_s(_utc(start), _utc(end)), False
    if start or end:
        return _utc(start or end), None, not start
    if not observed:
        raise Unreadable(f"the entity {quoted(values.get('id'))} has no dateObserved.")
    return _utc(observed), None, instant_ends


def _duration(text: Any) -> int:
    match = _DURATION.fullmatch(text) if isinstance(text, str) else None
    hours, minutes, seconds = map(int, match.groups("0")) if match else (0, 0, 0)
    return timedelta(hours=hours, minutes=minutes, seconds=seconds) // timedelta(seconds=1)


def _utc(text: Any) -> datetime:
    stamp = moment(text)
    return stamp if stamp.tzinfo else stamp.replace(tzinfo=UTC)


def _site_and_lane(values: dict[str, Any], sensor_field: str) -> tuple[str, str]:
    """Lanes share a site through their road segment, or through an id that is the same but for
    a suffix such as -lane2."""
    site = _text(values.get("id") or values.get("@id"))
    lane = _text(values.get("laneId"))
    if chosen := _text(values.get(sensor_field)):
        site = chosen
    elif lane and (segment := _text(values.get("refRoadSegment"))):
        site = segment
    elif (suffix := _LANE_SUFFIX.search(site)) and suffix[1] == lane:
        site = site[: suffix.start()]
    if site != _text(values.get("id")) and values.get("laneDirection") == "backward":
        site += ":backward"
    # Counts by vehicle type are parts of the site's count, as lanes are.
    kinds = (_text(values.get(name)) for name in ("vehicleType", "vehicleSubType"))
    return site, " ".join(filter(None, (lane, *kinds)))


def _text(value: Any) -> str:
    return str(value) if isinstance(value, str | int) else ""
