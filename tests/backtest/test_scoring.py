import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.backtest.scoring import Figures, Scorer, scored_leads


def score(rows, leads=1, sensors=1, split=None):
    """Rows of sensor, interval number, observed flow and a forecast for each lead.

    The 80% band is the forecast ± 10 and the 95% band ± 30.
    """
    scorer = Scorer(300, leads, sensors)
    for part in filter(None, [rows[:split], rows[split:]] if split else [rows]):
        sensor, step, observed, flows = (np.array(column) for column in zip(*part, strict=True))
        bands = flows[:, None, :] + np.array([0.0, -10, 10, -30, 30])[None, :, None]
        scorer.add(sensor, step * 300, step // 12 % 24, observed.astype(float), bands)
    return scorer.tally


def test_the_figures_of_a_hand_worked_case():
    # Errors of 10, 20 and 50 on flows of 100, 200 and 250; persistence is off by 50, 100 and 50.
    tally = score([(0, 0, 50, [110]), (0, 1, 100, [180]), (0, 2, 200, [300]), (0, 3, 250, [0])])
    assert tally.by_lead()[300] == pytest.approx(
        Figures(
            points=3,
            flow_veh_h=550 / 3,
            mae_veh_h=80 / 3,
            rmse_veh_h=math.sqrt(3000 / 3),
            mape_pct=(10 + 10 + 20) / 3,
            inside_80_pct=100 / 3,  # a band's edge is inside it
            inside_95_pct=200 / 3,
            persistence_mae_veh_h=200 / 3,
            persistence_rmse_veh_h=math.sqrt(15000 / 3),
            persistence_mape_pct=(50 + 50 + 20) / 3,
            skill_pct=60,
        )
    )
    assert np.repeat(range(102), tally.ape_counts[0, 0]).tolist() == [10, 10, 20]


def test_an_interval_without_vehicles_counts_in_mae_but_not_in_mape():
    figures = score([(0, 0, 5, [30]), (0, 1, 0, [110]), (0, 2, 100, [0])]).by_lead()[300]
    assert (figures.mae_veh_h, figures.mape_pct) == (20, 10)


def test_a_forecast_is_scored_across_a_gap_at_its_own_lead_only():
    by_lead = score([(0, 0, 100, [1, 130]), (0, 2, 120, [0, 0])], leads=2).by_lead()
    assert by_lead[300].points == 0
    assert math.isnan(by_lead[300].mae_veh_h)
    assert (by_lead[600].mae_veh_h, by_lead[600].persistence_mae_veh_h) == (10, 20)


def test_an_error_belongs_to_the_hour_that_was_forecast():
    by_hour = score([(0, 11, 100, [107]), (0, 12, 100, [0])]).by_hour["error"][0]
    assert by_hour.tolist() == [0, 7] + [0] * 22


def test_a_long_horizon_is_scored_at_its_ends_and_at_even_steps():
    assert scored_leads(4) == [1, 2, 3, 4]
    assert scored_leads(60) == [1, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60]


@settings(max_examples=50, deadline=None, derandomize=True)
@given(
    st.sets(st.tuples(st.integers(-20, 20), st.integers(0, 2)), min_size=1),
    st.integers(1, 30),
    st.integers(0, 40),
)
def test_it_agrees_with_a_plain_join_whatever_the_gaps_and_batches(present, leads, split):
    random = np.random.default_rng(len(present))
    rows = [
        (sensor, step, random.integers(100), random.integers(100, size=leads))
        for step, sensor in sorted(present)
    ]
    observed = {(sensor, step): flow for sensor, step, flow, _ in rows}
    tally = score(rows, leads, sensors=3, split=split)
    for sums, lead in zip(tally.by_hour, tally.leads, strict=True):
        errors = [
            abs(flows[lead - 1] - observed[sensor, step + lead])
            for sensor, step, _, flows in rows
            if (sensor, step + lead) in observed
        ]
        assert (sums["points"].sum(), sums["error"].sum()) == (len(errors), sum(errors))
    assert tally.by_sensor["error"].sum() == tally.by_hour["error"].sum()
