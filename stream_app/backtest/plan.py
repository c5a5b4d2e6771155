"""What a backtest runs: which models, at which interval, scored from when."""

from dataclasses import replace
from datetime import datetime

import polars as pl

from forecasters.registry import MODELS
from stream_app.errors import UserError
from stream_app.settings import Settings, values
from stream_app.settings.schema import MAX_INTERVAL_S, MAX_LEADS, MIN_INTERVAL_S, Rule


def chosen_models(settings: Settings) -> list[str]:
    """The names in `--model a,b,c`. `all` adds the rest, starting with the default."""
    names: list[str] = []
    for name in values.texts(settings.model):
        if name != "all" and name not in MODELS:
            hint = values.suggestion(name, list(MODELS))
            raise UserError(f"Unknown model {name[:80]!r}.{hint} `roadcast models` lists them.")
        names += [Settings().model, *MODELS] if name == "all" else [name]
    if not names:
        raise UserError("--model names no model. `roadcast models` lists them.")
    return list(dict.fromkeys(names))


def with_model(settings: Settings, model: str, *, everywhere: bool) -> Settings:
    """Shadows change no published number, so they are left out. A ranking overrides the rules."""
    dropped = ("shadow", "model") if everywhere else ("shadow",)
    rules = tuple(
        Rule(rule.match, {key: value for key, value in rule.changes.items() if key not in dropped})
        for rule in settings.rules
    )
    return replace(settings, model=model, shadow=(), rules=rules)


def fitted(settings: Settings, readings: pl.DataFrame) -> Settings:
    """Take the interval from the file, and a horizon that suits it, unless the user chose them."""
    if "interval_s" not in settings.given:
        # The finest, because a sensor with coarser readings runs at its own interval anyway.
        usual = readings.group_by("sensor_id").agg(pl.col("interval_s").mode().max())
        finest_s = int(usual["interval_s"].to_numpy().min())
        settings = replace(settings, interval_s=min(max(finest_s, MIN_INTERVAL_S), MAX_INTERVAL_S))
    if "horizon_s" not in settings.given:
        horizon_s = min(settings.horizon_s, MAX_LEADS * settings.interval_s)
        settings = replace(settings, horizon_s=horizon_s)
    return settings


def parse_moment(text: str, flag: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        moment = None
    if moment is None or not 1900 < moment.year < 9000:
        raise UserError(f"{flag} {text[:80]!r}: write a date as 2026-03-02, or 2026-03-02T07:00.")
    return moment
