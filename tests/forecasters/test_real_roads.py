"""The default's accuracy and coverage on every case in ROADCAST_DATA/cases.json."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import cases, sudden
from benchmarks.general_shape import first_days
from tests.support import real_data


@pytest.fixture(scope="module")
def grids():
    real_data.require("cases.json")
    return {name: cases.read(case) for name, case in cases.load().items()}


@pytest.fixture(scope="module")
def scores(grids):
    return {name: sudden.score(grid) for name, grid in grids.items()}


def test_it_is_as_accurate_as_a_model_trained_offline(scores):
    ratios = {
        name: scores[name].mae / case.peer_mae["lightgbm"]
        for name, case in cases.load().items()
        if "lightgbm" in case.peer_mae
    }
    if not ratios:
        pytest.skip("No case gives LightGBM's error.")
    assert max(ratios.values()) < 1.0, ratios
    assert np.exp(np.log(list(ratios.values())).mean()) < 0.962, ratios


def test_its_bands_cover_what_they_say_by_day_and_night(scores):
    for name, score in scores.items():
        assert score.inside_80 == pytest.approx(0.80, abs=0.025), name
        assert score.inside_80_at_night == pytest.approx(0.80, abs=0.04), name
        assert score.inside_95 == pytest.approx(0.95, abs=0.015), name


def test_its_bands_hold_after_a_sudden_step(scores):
    assert np.nanmean([score.inside_80_after_step for score in scores.values()]) >= 0.72


def test_a_new_sensor_beats_persistence_whichever_day_it_starts(grids):
    for name, grid in grids.items():
        few = replace(grid, counts=grid.counts[:, : 2 * grid.minutes])
        for day in range(7):
            ours, held = first_days(few, day)[:, 1:].sum(axis=1)
            assert ours <= 0.85 * held, (name, day)
