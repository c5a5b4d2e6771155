"""The keys and values of users' tables, as JSON that keeps their types.

A value is decoded at every read, so an agent sees the same before and after a restore.
"""

import json
from base64 import b64decode, b64encode
from collections import Counter, deque
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

import faust
import msgspec
import numpy as np

from stream_app import events
from stream_app.pipeline.decode import ReadingMessage

_TYPE = "__type__"
_EVENTS = {
    kind.__name__: kind
    for kind in (*vars(events).values(), ReadingMessage)
    if isinstance(kind, type) and issubclass(kind, msgspec.Struct)
}
# For each type: to something simpler, and back.
_CODECS: dict[type, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    tuple: (list, tuple),
    set: (lambda value: sorted(value, key=encode), set),
    frozenset: (lambda value: sorted(value, key=encode), frozenset),
    deque: (lambda value: [list(value), value.maxlen], lambda parts: deque(*parts)),
    Counter: (dict, Counter),
    dict: (lambda value: [list(pair) for pair in value.items()], dict),
    bytes: (lambda value: b64encode(value).decode(), b64decode),
    Decimal: (str, Decimal),
    datetime: (datetime.isoformat, datetime.fromisoformat),
    date: (date.isoformat, date.fromisoformat),
    time: (time.isoformat, time.fromisoformat),
    timedelta: (lambda v: [v.days, v.seconds, v.microseconds], lambda parts: timedelta(*parts)),
}
_BACK = {kind.__name__: back for kind, (_, back) in _CODECS.items()}


def encode(value: Any) -> bytes:
    """Raises TypeError for a value that would not come back as it is."""
    return json.dumps(_plain(value), separators=(",", ":")).encode()


def decode(encoded: bytes) -> Any:
    return json.loads(encoded, object_hook=_typed)


def _plain(value: Any) -> Any:
    kind = type(value)
    if value is None or kind in (str, int, float, bool):
        return value
    if kind is list:
        return [_plain(item) for item in value]
    if kind is dict and _TYPE not in value and all(type(key) is str for key in value):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.generic):
        return _plain(value.item())
    if kind in _CODECS:
        name, parts = kind.__name__, _plain(_CODECS[kind][0](value))
    elif kind in _EVENTS.values():
        name, parts = kind.__name__, msgspec.to_builtins(value)
    elif isinstance(value, faust.Record):
        name, parts = "Record", value.dumps(serializer="json").decode()
    else:
        raise TypeError(
            f"A table cannot hold a {kind.__name__}. Use numbers, text, times, lists, tuples, "
            "sets, dicts, roadcast's events or a faust.Record."
        )
    return {_TYPE: name, "value": parts}


def _typed(found: dict[str, Any]) -> Any:
    if (name := found.get(_TYPE)) is None:
        return found
    if name == "Record":
        return faust.Record._maybe_reconstruct(json.loads(found["value"]))
    if name in _EVENTS:
        return msgspec.convert(found["value"], _EVENTS[name])
    return _BACK[name](found["value"])
