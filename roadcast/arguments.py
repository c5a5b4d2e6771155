"""From keyword arguments to the service's settings. ROADCAST_* variables play no part."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from os import PathLike, fspath
from typing import Any

from roadcast import frames
from stream_app.formats.roads_file import parse_roads, read_roads
from stream_app.roads.layout import RoadLayout
from stream_app.settings import Settings, load, values

FilePath = str | PathLike[str]
_KEYWORDS = (
    "model", "timezone", "holidays", "extra_holidays", "interval", "horizon", "roads",
    "forecast_speeds", "max_future", "config",
)  # fmt: skip


def settings_of(keywords: Mapping[str, Any]) -> tuple[Settings, RoadLayout]:
    """None leaves a setting as `config` or the default has it."""
    for name in keywords:
        if name not in _KEYWORDS:
            hint = values.suggestion(name, _KEYWORDS) or f" Choose from {', '.join(_KEYWORDS)}."
            raise TypeError(f"{name!r} is not a setting.{hint}")
    flags = {name: as_flag(value) for name, value in keywords.items()}
    config, roads = flags.pop("config", None), flags.pop("roads", None)
    settings = load(flags, config, environ={})
    if roads is None or isinstance(roads, str):
        settings = replace(settings, roads=roads or settings.roads)
        return settings, read_roads(settings.roads)
    text = frames.to_polars(roads).write_csv()
    return replace(settings, roads="roads"), parse_roads(text.encode(), "roads")


def as_flag(value: Any) -> Any:
    if isinstance(value, timedelta):
        return f"{round(value.total_seconds())}s"
    if isinstance(value, set | frozenset):
        return list(value)
    return fspath(value) if isinstance(value, PathLike) else value
