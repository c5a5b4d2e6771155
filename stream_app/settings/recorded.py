"""The settings that workers store beside their state, for the commands that read it."""

import zlib
from dataclasses import replace
from typing import Any

import msgspec

from stream_app.settings.schema import OPTIONS, Rule, Settings

# What a replay of the journal depends on.
_FIELDS = (
    "timezone", "holidays", "extra_holidays", "interval_s", "horizon_s", "model", "shadow",
    "grace_s", "forecast_speeds", "silent_after_s", "retire_after_s", "max_future_s",
)  # fmt: skip
_TABLES = "models", "alerts"


def record(settings: Settings) -> bytes:
    own = {name: getattr(settings, name) for name in _FIELDS}
    tables = {name: table for name, table in settings.tables.items() if name in _TABLES}
    rules = [{"match": rule.match, "changes": rule.changes} for rule in settings.rules]
    return zlib.compress(msgspec.json.encode({**own, "rules": rules, "tables": tables}))


def recalled(settings: Settings, value: bytes) -> Settings:
    """`settings` with the recorded ones in their place. Raises ValueError for a damaged record."""
    try:
        found = msgspec.json.decode(zlib.decompress(value), type=dict[str, Any])
    except zlib.error as error:
        raise ValueError(error) from None
    rules = msgspec.convert(found.get("rules", ()), tuple[Rule, ...])
    return replace(
        settings,
        **_typed({name: found[name] for name in _FIELDS if name in found}),
        rules=tuple(Rule(rule.match, _typed(dict(rule.changes))) for rule in rules),
        tables=found.get("tables", {}),
    )


def _typed(plain: dict[str, Any]) -> dict[str, Any]:
    kinds = Settings.__annotations__
    return {n: msgspec.convert(value, kinds[n]) for n, value in plain.items() if n in OPTIONS}
