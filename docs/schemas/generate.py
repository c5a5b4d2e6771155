"""Write the JSON Schemas, the AsyncAPI document and the tables of events.md and ramp-metering.md.

Run `python -m docs.schemas.generate` after changing an event type or a setting of the meter.
"""

import json
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec
import yaml

from stream_app import events
from stream_app.meter.ramp import RAMP_OPTIONS, TIMING_OPTIONS
from stream_app.pipeline.decode import ReadingMessage

FOLDER = Path(__file__).parent
TYPES = {
    "readings": ReadingMessage,
    "forecasts": events.Forecast,
    "volatility": events.Volatility,
    "alerts": events.Alert,
    "rejected": events.Rejected,
    "metering": events.Metering,
    "speeds": events.Speed,
    "travel-times": events.TravelTime,
    "queues": events.Queue,
}
_KEYS = {"metering": "The ramp's id.", "rejected": "The sensor's id, where one is known."}
_KEYS |= dict.fromkeys(("travel-times", "queues"), "The road's name.")

Json = dict[str, Any]


def schema(topic: str) -> Json:
    (body,) = msgspec.json.schema_components([TYPES[topic]])[1].values()
    if topic == "readings":  # the decoder's rules that the type does not carry
        body["required"].append("sensor_id")
        body["oneOf"] = [
            {"required": [name], "properties": {name: {"type": "number", "minimum": 0}}}
            for name in ("count", "flow_veh_h")
        ]
        speed = {"speed_km_h": {"type": "number", "minimum": 0, "maximum": 400}}
        countless = {name: {"type": "null"} for name in ("count", "flow_veh_h")}
        body["oneOf"].append({"required": ["speed_km_h"], "properties": speed | countless})
    else:
        body["required"].insert(0, "schema")
        body["properties"]["schema"]["const"] = 1
    return {"$schema": "http://json-schema.org/draft-07/schema#", **body}


def asyncapi() -> Json:
    def channel(topic: str) -> Json:
        key = {"type": "string", "description": _KEYS.get(topic, "The sensor's id.")}
        message = {"payload": {"$ref": f"./{topic}.json"}, "bindings": {"kafka": {"key": key}}}
        return {
            "address": "{prefix}." + topic,
            "parameters": {"prefix": {"description": "--prefix", "default": "roadcast"}},
            "messages": {topic: message},
        }

    def operation(topic: str) -> Json:
        action = "receive" if topic == "readings" else "send"
        return {"action": action, "channel": {"$ref": f"#/channels/{topic}"}}

    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "roadcast",
            "version": version("roadcast"),
            "description": "Road traffic forecasts. Read with isolation.level=read_committed.",
            "license": {"name": "Apache-2.0"},
        },
        "defaultContentType": "application/json",
        "servers": {"local": {"host": "localhost:9092", "protocol": "kafka"}},
        "channels": {topic: channel(topic) for topic in TYPES},
        "operations": {topic: operation(topic) for topic in TYPES},
    }


def _type(field: Json) -> str:
    if "anyOf" in field:
        return " or ".join(sorted(map(_type, field["anyOf"]), key=lambda name: name == "null"))
    if "enum" in field:
        return ", ".join(f"`{value}`" for value in field["enum"])
    if "items" in field:
        return f"array of {_type(field['items'])}"
    return "time" if field.get("format") == "date-time" else str(field["type"])


def _table(head: str, rows: list[tuple[str, ...]]) -> str:
    lines = (" | ".join(cell.replace("|", "\\|") for cell in row) for row in rows)
    return f"| {head} |\n|---|---|---|\n" + "".join(f"| {line} |\n" for line in lines)


def _fields(topic: str) -> str:
    fields = schema(topic)["properties"].items()
    rows = [(f"`{name}`", _type(f), f["description"]) for name, f in fields if name != "schema"]
    return _table("field | type | meaning", rows)


def _flags() -> str:
    options = (RAMP_OPTIONS | TIMING_OPTIONS).values()
    rows = [(f"`{f'{o.flag} {o.metavar}'.strip()}`", o.default, o.help) for o in options]
    return _table("flag | default | meaning", rows)


def _filled(page: Path, tables: dict[str, str]) -> str:
    text = page.read_text(encoding="utf-8")
    for name, table in tables.items():
        marks = re.search(f"<!-- {name}:begin -->\n(.*)<!-- {name}:end -->", text, re.DOTALL)
        assert marks, f"{page} has no place for the table {name}"
        text = text[: marks.start(1)] + table + text[marks.end(1) :]
    return text


def files() -> dict[Path, str]:
    pages = {
        FOLDER.parent / "events.md": {topic: _fields(topic) for topic in TYPES},
        FOLDER.parent / "ramp-metering.md": {"flags": _flags()},
    }
    return {
        **{FOLDER / f"{topic}.json": json.dumps(schema(topic), indent=2) + "\n" for topic in TYPES},
        FOLDER / "asyncapi.yaml": yaml.safe_dump(asyncapi(), sort_keys=False, width=100),
        **{page: _filled(page, tables) for page, tables in pages.items()},
    }


if __name__ == "__main__":
    for path, content in files().items():
        path.write_text(content, encoding="utf-8")
