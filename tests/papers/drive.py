"""Run one model alone on a series, with a history of the caller's choosing."""

from typing import NamedTuple

import numpy as np

from forecasters.model import HISTORY, NOW, loop_of, parts_of, with_parts
from forecasters.registry import MODELS
from forecasters.spec import Spec

_CHUNK = 4096  # readings; bounds the memory that their histories take


class Run(NamedTuple):
    forecasts: np.ndarray  # [time, lead - 1], in counts; NaN at a gap
    ready: np.ndarray


def drive(name, counts, leads=1, interval_s=600, usual=None, **settings) -> Run:
    """`counts` starts at midnight on a workday, and is NaN in a gap.

    `usual` is the historical count at each time, and repeats if it is shorter than is needed.
    """
    model, spec = MODELS[name], Spec.of(interval_s, leads, name, options={name: settings})
    constants, memory = model.build(spec.settings(name), interval_s, leads)
    loop = loop_of(model.step)
    arrays = with_parts(memory, lambda name: np.array([parts_of(memory)[name]]))

    counts = np.asarray(counts, float)
    ticks = np.flatnonzero(~np.isnan(counts))
    readings = np.zeros(len(ticks), NOW)
    readings["tick"], readings["count"], readings["ok"] = ticks, counts[ticks], True
    readings["gap"][1:] = np.diff(ticks) - 1
    readings["seen"] = np.arange(len(ticks))

    past = np.zeros(len(counts) + leads, HISTORY)
    past["second"] = np.arange(len(past)) * interval_s % 86400
    if usual is not None:
        past["count"] = np.resize(usual, len(past))
        past["z"], past["known"] = np.sqrt(past["count"] + 3 / 8), ~np.isnan(past["count"])

    run = Run(np.full((len(counts), leads), np.nan), np.zeros(len(counts), bool))
    for start in range(0, len(ticks), _CHUNK):
        times = ticks[start : start + _CHUNK]
        history = past.take(times[:, None] + np.arange(leads + 1))
        forecasts, ready = np.empty((len(times), leads)), np.empty(len(times), bool)
        chunk = readings[start : start + _CHUNK]
        done = loop(constants, arrays, chunk, history, forecasts, ready, 0)
        assert done == len(times), f"{name} gave a forecast that is not finite at {times[done]}"
        run.forecasts[times], run.ready[times] = forecasts, ready
    return run


def traffic(days, interval_s=600, seed=0) -> np.ndarray:
    """Simulated counts: a daily wave, a level that wanders, and Poisson noise."""
    rng, day = np.random.default_rng(seed), np.arange(round(days * 86400 / interval_s))
    day = day * interval_s / 86400
    level = 1 + 0.1 * np.sin(day * 1.7 + seed)
    return rng.poisson((1500 - 900 * np.cos(2 * np.pi * day)) * level * interval_s / 3600) * 1.0
