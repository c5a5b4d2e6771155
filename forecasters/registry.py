"""Every model, by name. To add one, write its file in `models/` and name that file here."""

from collections.abc import Mapping
from importlib import import_module

from forecasters.model import Model

_FILES = (
    "profile_kalman",
    "persistence",
)

MODELS: Mapping[str, Model] = {
    model.name: model for model in (import_module(f"forecasters.models.{f}").MODEL for f in _FILES)
}
