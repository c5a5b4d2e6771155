"""Any other JSON or XML, by a mapping of its fields: the `[feed]` table, or flags."""

from collections.abc import Iterator
from math import nan
from typing import Any

from stream_app.formats.feeds.measurement import FeedContext, Measurement, moment, number, seconds
from stream_app.formats.options import KM_H_PER, PCT_PER
from stream_app.formats.read_report import Unreadable, quoted

NAME = "records through the field mapping"
_ABSENT = object()


def recognises(document: Any, context: FeedContext) -> bool:
    first = next(_records(document, context.options.records), None)
    paths = (
        [context.options.value_field] if context.options.value_field else ["count", "flow_veh_h"]
    )
    return first is not None and any(_find(first, path, _ABSENT) is not _ABSENT for path in paths)


def measurements(document: Any, context: FeedContext) -> Iterator[Measurement]:
    options = context.options
    for scopes in _records(document, options.records):
        own_flow = not options.value_field and _find(scopes, "count") is None
        path = options.value_field or ("flow_veh_h" if own_flow else "count")
        occupancy = number(_find(scopes, options.occupancy_field or "occupancy_pct"))
        speed = number(_find(scopes, options.speed_field or "speed_km_h"))
        yield Measurement(
            _name(scopes, options.sensor_field or "sensor_id"),
            moment(_time(scopes, options.time_field or "timestamp"), options.time_format),
            _value(_find(scopes, path), path),
            options.unit == "veh/h" if options.unit else path == "flow_veh_h",
            seconds(_find(scopes, options.interval_field or "interval_s")),
            occupancy * PCT_PER[options.occupancy_unit or "percent"],
            speed * KM_H_PER[options.speed_unit or "km/h"],
            _name(scopes, options.lane_field),
            options.stamps == "end",
        )


def follow(node: Any, path: str, missing: Any = None) -> Any:
    """The value at a path such as data.lanes.0.count. A key may hold dots itself."""
    if isinstance(node, dict) and path in node:
        return node[path]
    for step in path.split("."):
        if isinstance(node, dict) and step in node:
            node = node[step]
        elif isinstance(node, list) and step.isdecimal() and int(step) < len(node):
            node = node[int(step)]
        else:
            return missing
    return node


def _records(document: Any, path: str) -> Iterator[tuple[Any, ...]]:
    """Each record, then the objects around it: a lane finds its site and time in those."""
    scopes = [(item,) for item in _each(document)]
    for step in path.split(".") if path else ():
        scopes = [(item, *outer) for outer in scopes for item in _each(follow(outer[0], step))]
    return iter(scopes)


def _each(node: Any) -> list[Any]:
    return [item for item in (node if isinstance(node, list) else [node]) if isinstance(item, dict)]


def _find(scopes: tuple[Any, ...], path: str, missing: Any = None) -> Any:
    for scope in scopes:
        if (found := follow(scope, path, _ABSENT)) is not _ABSENT:
            return found
    return missing


def _time(scopes: tuple[Any, ...], paths: str) -> Any:
    """A date and a time of day may be two fields."""
    parts = [_find(scopes, path.strip()) for path in paths.split(",")]
    return " ".join(map(str, parts)) if len(parts) > 1 and None not in parts else parts[0]


def _name(scopes: tuple[Any, ...], paths: str) -> str:
    parts = [_find(scopes, path.strip()) for path in paths.split(",")] if paths else []
    if all(part is None for part in parts):
        return ""
    if not all(isinstance(part, str | int) for part in parts):
        raise Unreadable(f"{quoted(paths)} must be text or a whole number.")
    return "-".join(map(str, parts))


def _value(found: Any, path: str) -> float:
    if isinstance(found, list | dict):
        raise Unreadable(f"{quoted(path)} holds several values. Name their list in `records`.")
    return nan if found is None else number(found)
