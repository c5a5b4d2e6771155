"""Every model, by name. To add one, write its file in `models/` and name that file here."""

from collections.abc import Mapping
from importlib import import_module

from forecasters.model import Model

_FILES = (
    "profile_kalman",
    "persistence",
    "historical_average",
    "historical_increment",
    "gml",
    "const_heuristic",
    "kf1_i",
    "kf1_ii",
    "kf2_i",
    "kf2_ii",
    "kalman",
    "wavelet_kalman",
    "hkf2",
    "oikf",
    "algebraic",
    "scaled_persistence",
    "mixed",
    "ar",
    "exp_smoothing",
)

MODELS: Mapping[str, Model] = {
    model.name: model for model in (import_module(f"forecasters.models.{f}").MODEL for f in _FILES)
}
