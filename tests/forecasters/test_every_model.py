"""The checks that every model in the registry must pass."""

import numpy as np
import pytest

from forecasters.bank import Bank, Spec
from forecasters.registry import MODELS
from tests.forecasters.roads import (
    DAY_S,
    assert_identical,
    assert_sane,
    errors_veh_h,
    feed,
    joined,
    mean_flow_veh_h,
    part,
    run,
    times,
    traffic,
)

pytestmark = pytest.mark.parametrize("model", MODELS)


def gappy(days, seed=0):
    start_s, counts = traffic(days, seed=seed)
    kept = np.random.default_rng(seed).random(len(counts)) > 0.05
    kept[700:760] = False
    return start_s[kept], counts[kept]


def test_the_future_does_not_change_past_forecasts(model):
    start_s, counts = gappy(9)
    changed = np.concatenate([counts[:2100], 2 * counts[2100:] + 1])
    one, other = run(start_s, counts, model), run(start_s, changed, model)
    assert_identical(part(one, slice(2100)), part(other, slice(2100)))
    assert not np.array_equal(one.bands[2100:], other.bands[2100:])


def test_neither_batch_ends_nor_other_sensors_change_a_result(model):
    roads = [gappy(4, seed) for seed in range(3)]
    bank, rng = Bank(Spec(300, 12, model)), np.random.default_rng(0)
    rows = np.concatenate([np.full(len(start_s), bank.add()) for start_s, _ in roads])
    start_s, counts = np.concatenate(roads, axis=1)
    order = np.argsort(start_s + rows * 4000, kind="stable")
    batches = np.split(order, np.sort(rng.integers(0, len(order), 150)))
    mixed = joined(feed(bank, rows[b], start_s[b], counts[b]) for b in batches)
    for row, road in enumerate(roads):
        assert_identical(part(mixed, rows[order] == row), run(*road, model))


def test_a_restored_sensor_goes_on_exactly_where_it_stopped(model):
    start_s, counts = gappy(9)
    blob, pieces = None, []
    for piece in np.split(np.arange(len(counts)), [1, 3, 20, 300, 670, 2200]):
        bank = Bank(Spec(300, 12, model))
        bank.add()
        row = bank.load(blob) if blob else bank.add()
        pieces.append(feed(bank, row, start_s[piece], counts[piece]))
        blob = bank.dump(row)
    assert_identical(joined(pieces), run(start_s, counts, model))


def test_a_reused_row_remembers_nothing(model):
    bank = Bank(Spec(300, 12, model))
    row, _ = bank.add(), bank.add()
    feed(bank, row, *traffic(2, seed=1))
    bank.remove(row)
    assert_identical(feed(bank, bank.add(), *traffic(2)), run(*traffic(2), model))


def test_state_is_under_64_kb_and_does_not_grow(model):
    bank = Bank(Spec(300, 12, model))
    row = bank.add()
    new = len(bank.dump(row))
    feed(bank, row, *traffic(3))
    assert len(bank.dump(row)) == new <= 64_000


_N, _RNG = 3 * 288, np.random.default_rng(0)
AWKWARD = {
    "zeros": np.zeros(_N),
    "ones": np.ones(_N),
    "constant": np.full(_N, 100.0),
    "one reading": np.array([40.0]),
    "three readings": np.array([40.0, 0.0, 55.0]),
    "spikes on zeros": np.where(_RNG.random(_N) < 0.02, 800.0, 0.0),
    "spikes on traffic": np.where(_RNG.random(_N) < 0.02, 800.0, _RNG.poisson(20, _N)),
    "absurd spikes": np.where(_RNG.random(_N) < 0.02, 1e30, _RNG.poisson(20, _N)),
    "alternating": np.resize([0.0, 800.0], _N),
    "ramp": np.arange(_N, dtype=float),
    "fractions": _RNG.random(_N) * 1e-9,
    "nearly constant": 100 + _RNG.random(_N) * 1e-9,
}


def test_awkward_series_give_finite_ordered_bands_and_no_wild_forecast(model):
    for name, counts in AWKWARD.items():
        steps = run(times(3)[: len(counts)], counts, model)
        assert_sane(steps)
        most_veh_h = 12 * counts[counts < 1e9].max()
        assert steps.bands[steps.sensor_ok, 0].max() <= 10 * most_veh_h + 12, name


def test_an_empty_road_is_forecast_empty(model):
    assert run(times(3), np.zeros(_N), model).bands[:, 0].max() < 0.05


@pytest.mark.parametrize("gap_days", [1 / 24, 7, 700])
def test_a_gap_is_not_taken_for_an_empty_road(model, gap_days):
    rng, before = np.random.default_rng(0), times(8)
    start_s = np.concatenate([before, times(1, first_s=before[-1] + round(gap_days * DAY_S))])
    steps = run(start_s, rng.poisson(200, len(start_s)), model)
    assert_sane(steps)
    assert steps.bands[len(before) :, 0, 0] == pytest.approx(2400, rel=0.4)


@pytest.mark.parametrize(
    ("interval_s", "leads"), [(10, 120), (30, 1), (60, 60), (420, 9), (900, 4), (3600, 120)]
)
def test_it_follows_the_road_at_any_interval_and_horizon(model, interval_s, leads):
    start_s, counts = traffic(1.2 if interval_s < 60 else 3, interval_s)
    steps = run(start_s, counts, model, interval_s, leads)
    assert_sane(steps)
    truth = mean_flow_veh_h(start_s)
    assert np.abs(steps.bands[:-1, 0, 0] - truth[1:]).mean() < 0.6 * truth.mean()


def test_the_tenth_year_is_forecast_as_well_as_the_first(model):
    year = 364 * 24
    start_s, counts = traffic(10 * 364, 3600)
    steps = run(start_s, counts, model, 3600, 2)
    assert_sane(steps)
    errors = np.abs(errors_veh_h(steps))
    assert errors[-year:].mean() < 1.1 * errors[:year].mean()
    assert errors[-year:].max() < 2 * errors[:year].max()


def test_the_bands_cover_what_they_say(model):
    steps = run(*traffic(21), model)
    assert not steps.warming_up[-2016:].any()
    for lead in (1, 12):
        bands, actual = steps.bands[-2016 - lead : -lead, :, lead - 1], steps.observed_veh_h[-2016:]
        inside = (bands[:, 1::2] <= actual[:, None]) & (actual[:, None] <= bands[:, 2::2])
        assert inside[:, 0].mean() == pytest.approx(0.80, abs=0.04)
        assert inside[:, 1].mean() == pytest.approx(0.95, abs=0.025)
