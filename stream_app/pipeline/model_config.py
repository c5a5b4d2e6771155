"""From the settings to what the numerics need: a sensor's `Spec` and `Calendar`."""

from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import Any

from forecasters import bank
from forecasters.bank import Spec
from forecasters.calendar import Calendar, public_holidays
from forecasters.registry import MODELS
from forecasters.roads import model as road_model
from stream_app.errors import UserError
from stream_app.pipeline import numerals
from stream_app.settings import SensorSettings, Settings
from stream_app.settings.schema import MAX_LEADS
from stream_app.settings.values import show_duration, suggestion


def check(settings: Settings) -> list[str]:
    """Refuse settings that no sensor could run with. Returns the models that they name."""
    if settings.horizon_s > MAX_LEADS * settings.interval_s:
        raise UserError(
            f"A horizon of {show_duration(settings.horizon_s)} is over {MAX_LEADS} intervals of "
            f"{show_duration(settings.interval_s)}. Set --horizon to "
            f"{show_duration(MAX_LEADS * settings.interval_s)} or less, or raise --interval."
        )
    choices = [settings.for_rule(rule) for rule in (None, *settings.rules)]
    names = list(dict.fromkeys(n for choice in choices for n in (choice.model, *choice.shadow)))
    for name in (*names, *_model_options(settings)):
        if name not in MODELS:
            hint = suggestion(name, list(MODELS))
            raise UserError(f"Unknown model {name!r}.{hint} `roadcast models` lists them.")
        spec_for(settings, SensorSettings(name, (), "UTC", "", ()), settings.interval_s)
    return names


def compile_kernels(models: Iterable[str], with_speeds: bool = True) -> None:
    """Compile now, or load from disk, all that a worker with these models will need."""
    bank.compile_kernels(models)
    numerals.compile_kernel()
    if with_speeds:
        road_model.compile_kernels()


def spec_for(settings: Settings, own: SensorSettings, interval_s: int) -> Spec:
    leads = min(-(-settings.horizon_s // interval_s), MAX_LEADS)
    shadows = tuple(name for name in dict.fromkeys(own.shadow) if name != own.model)
    try:
        return Spec.of(interval_s, leads, own.model, shadows, _model_options(settings))
    except ValueError as error:
        raise UserError(f"{settings.config or 'Settings'}: {error}") from None


def _model_options(settings: Settings) -> dict[str, dict[str, Any]]:
    return settings.table("models", dict[str, dict[str, Any]])


@lru_cache(None)
def calendar_for(zone: str, region: str, extra: tuple[date, ...]) -> Calendar:
    return Calendar(zone, public_holidays(region, extra))
