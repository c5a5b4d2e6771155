"""Simulated roads, and a way to take one sensor along them."""

import numpy as np

from forecasters.alert_rules import AlertRules, AlertSettings
from forecasters.bank import Bank, Spec, Steps
from forecasters.calendar import Calendar

DAY_S = 86_400
MONDAY_S = 1_704_067_200  # 1 January 2024, 00:00 UTC
UTC = Calendar()


def times(days, interval_s=300, first_s=MONDAY_S):
    return first_s + interval_s * np.arange(round(days * DAY_S / interval_s))


def mean_flow_veh_h(start_s):
    """Two rush hours on workdays; one low hump at the weekend."""
    hour, weekend = start_s % DAY_S / 3600, (start_s - MONDAY_S) // DAY_S % 7 >= 5

    def hump(at, width):
        return np.exp(-(((hour - at) / width) ** 2))

    workday = 2200 * hump(8, 1.5) + 1200 * hump(13, 4) + 1800 * hump(17.5, 2)
    return 200 + np.where(weekend, 1400 * hump(14, 4.5), workday)


def traffic(days, interval_s=300, seed=0, first_s=MONDAY_S, scale=1.0):
    """Times, and Poisson counts around `scale` times the mean flow."""
    start_s = times(days, interval_s, first_s)
    mean = scale * mean_flow_veh_h(start_s) * interval_s / 3600
    return start_s, np.random.default_rng(seed).poisson(mean).astype(float)


def feed(bank, rows, start_s, counts, calendar=UTC) -> Steps:
    absent = np.full(len(counts), np.nan)
    rows = np.broadcast_to(rows, len(counts))
    return bank.step(rows, start_s, counts, absent, absent, calendar)


def run(start_s, counts, model="profile-kalman", interval_s=300, leads=12, calendar=UTC) -> Steps:
    bank = Bank(Spec(interval_s, leads, model))
    return feed(bank, bank.add(), start_s, counts, calendar)


def findings_of(steps, **settings):
    rules = AlertRules(AlertSettings(**settings))
    return rules.step(np.full(len(steps.scores), rules.add()), steps.scores)


def openings(holds):
    """How often a condition begins."""
    return int((np.diff(np.sign(holds.astype(int)), prepend=0) > 0).sum())


def part(steps, chosen) -> Steps:
    return Steps(*(array[chosen] for array in steps))


def joined(parts) -> Steps:
    return Steps(*map(np.concatenate, zip(*parts, strict=True)))


def assert_identical(one, other):
    for name, a, b in zip(Steps._fields, one, other, strict=True):
        np.testing.assert_array_equal(a, b, err_msg=name)


def assert_sane(steps):
    flow, lower_80, upper_80, lower_95, upper_95 = steps.bands.transpose(1, 0, 2)
    assert not steps.failed.any()
    assert np.isfinite(steps.bands).all()
    assert (np.diff([0 * flow, lower_95, lower_80, flow, upper_80, upper_95], axis=0) >= 0).all()
    for values in (steps.trend_veh_h, steps.volatility_veh_h, steps.volatility_forecast_veh_h):
        assert np.isfinite(values).all()
        assert (values >= 0).all()


def errors_veh_h(steps, lead=1):
    """Forecast minus reading, for a run without gaps; element i is for reading i + lead."""
    return steps.bands[:-lead, 0, lead - 1] - steps.observed_veh_h[lead:]
