"""Every model, by name. To add one, write its file in `models/` and name that file here."""

from collections.abc import Mapping
from importlib import import_module

from forecasters.model import ModelDefinition

_FILES = (
    "profile_kalman",
    "baselines.persistence",
    "baselines.historical_average",
    "ojeda.historical_increment",
    "ojeda.gml",
    "ojeda.const_heuristic",
    "ojeda.kf1_i",
    "ojeda.kf1_ii",
    "ojeda.kf2_i",
    "ojeda.kf2_ii",
    "zhou.kalman",
    "zhou.wavelet_kalman",
    "zhou.hkf2",
    "bai.oikf",
    "abouaissa.algebraic",
    "abouaissa.scaled_persistence",
    "abouaissa.mixed",
    "baselines.ar",
    "baselines.exp_smoothing",
)

MODELS: Mapping[str, ModelDefinition] = {
    model.name: model for model in (import_module(f"forecasters.models.{f}").MODEL for f in _FILES)
}
