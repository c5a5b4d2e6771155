import numpy as np
import pytest

from forecasters.bank import Bank, Spec
from tests.forecasters.roads import errors_veh_h, feed, run, traffic


def test_the_errors_of_the_model_and_its_shadow_are_those_of_their_forecasts():
    road, bank = traffic(3), Bank(Spec(300, 12, shadows=("exp-smoothing",)))
    published = feed(bank, bank.add(), *road)
    sums = bank.take_accuracy()
    assert sums.leads_s == (300, 900, 1800, 3600)
    for k, lead in enumerate((1, 3, 6, 12)):
        actual, bands = published.observed_veh_h[lead:], published.bands[:-lead, :, lead - 1]
        for m, steps in enumerate([published, run(*road, "exp-smoothing")]):
            assert sums.points[m, k] == len(actual)
            assert sums.abs_error_veh_h[m, k] == pytest.approx(abs(errors_veh_h(steps, lead)).sum())
        held = abs(actual - published.observed_veh_h[:-lead]).sum()
        assert sums.persistence_abs_error_veh_h[0, k] == pytest.approx(held)
        assert sums.inside_80[k] == ((bands[:, 1] <= actual) & (actual <= bands[:, 2])).sum()
        assert sums.inside_95[k] == ((bands[:, 3] <= actual) & (actual <= bands[:, 4])).sum()
    assert not bank.take_accuracy().points.any()


def test_a_sensor_describes_its_own_recent_error():
    bank = Bank(Spec(300, 1, "persistence"))
    row = bank.add()
    assert bank.describe(row)["models"]["persistence"]["mae_veh_h"] is None
    feed(bank, row, 300 * np.arange(4), [10, 12, 10, 12])
    assert bank.describe(row) == {
        "readings": 4,
        "warming_up": False,
        "fault": None,
        "models": {"persistence": {"mae_veh_h": 24.0, "persistence_mae_veh_h": 24.0}},
    }
