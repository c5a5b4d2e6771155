"""The settings that all the sensors of one bank share."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import msgspec

from forecasters.registry import MODELS

DEFAULT_MODEL = "profile-kalman"
MIN_INTERVAL_S, MAX_INTERVAL_S, MAX_LEADS = 10, 3600, 120


@dataclass(frozen=True)
class Spec:
    """`model` is published; `shadows` run beside it, and only their error is kept."""

    interval_s: int
    leads: int
    model: str = DEFAULT_MODEL
    shadows: tuple[str, ...] = ()
    options: tuple[tuple[str, msgspec.Struct], ...] = ()

    def __post_init__(self) -> None:
        if self.interval_s not in range(MIN_INTERVAL_S, MAX_INTERVAL_S + 1):
            raise ValueError(
                f"An interval of {self.interval_s} s is not supported: "
                f"choose whole seconds from {MIN_INTERVAL_S} to {MAX_INTERVAL_S}."
            )
        if self.leads not in range(1, MAX_LEADS + 1):
            raise ValueError(
                f"A horizon of {self.leads} intervals is not supported: "
                f"choose from 1 to {MAX_LEADS}."
            )
        for name in self.models:
            _require_known(name)

    @classmethod
    def of(
        cls,
        interval_s: int,
        leads: int,
        model: str = DEFAULT_MODEL,
        shadows: Iterable[str] = (),
        options: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> "Spec":
        """`options` holds settings by model name. Those of models not in use are only checked."""
        others = tuple(name for name in dict.fromkeys(shadows) if name != model)
        checked = {name: _settings(name, given) for name, given in (options or {}).items()}
        used = tuple((name, checked[name]) for name in (model, *others) if name in checked)
        spec = cls(interval_s, leads, model, others, used)
        for name, settings in used:
            MODELS[name].build(settings, interval_s, leads)  # it may refuse a combination
        return spec

    @property
    def models(self) -> tuple[str, ...]:
        """The published model, then its shadows."""
        return tuple(dict.fromkeys((self.model, *self.shadows)))

    def settings(self, name: str) -> msgspec.Struct:
        return dict(self.options).get(name, MODELS[name].settings())


def _require_known(name: str) -> None:
    if name not in MODELS:
        close = get_close_matches(name.lower(), MODELS, 1)
        hint = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(MODELS)}."
        raise ValueError(f"Unknown model {name!r}. {hint}")


def _settings(name: str, given: Mapping[str, Any]) -> msgspec.Struct:
    _require_known(name)
    kind = MODELS[name].settings
    try:
        settings = msgspec.convert(given, kind)
    except msgspec.ValidationError as error:
        known = ", ".join(kind.__struct_fields__) or "none"
        raise ValueError(f"Settings of {name}: {error}. Its settings: {known}.") from None
    for field, value in msgspec.structs.asdict(settings).items():
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(f"Settings of {name}: {field} must be a finite number.")
    return settings
