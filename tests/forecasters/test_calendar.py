from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from forecasters.calendar import SUNDAY, Calendar, find_day, local_time
from tests.forecasters.roads import MONDAY_S, assert_sane, mean_flow_veh_h, run, times

ZONES = ["UTC", "America/Los_Angeles", "Asia/Kathmandu", "Australia/Lord_Howe", "Pacific/Apia"]


@pytest.mark.parametrize("zone", ZONES)
def test_local_time_and_holidays_agree_with_zoneinfo(zone):
    holidays = {date(2011, 12, 26), date(2012, 4, 6)}
    calendar = Calendar(zone, holidays)
    start_s = times(370, 3500, first_s=1_309_478_400)  # from July 2011; Apia skipped 30 December
    days = calendar.days(start_s)
    for origin_s, ahead_s in zip(start_s.tolist(), [0, 900, 120 * 3600] * 4000, strict=False):
        local = datetime.fromtimestamp(origin_s + ahead_s, ZoneInfo(zone))
        kind = SUNDAY if local.date() in holidays else local.weekday()
        second = 3600 * local.hour + 60 * local.minute + local.second
        assert local_time(days, find_day(days, origin_s), origin_s + ahead_s) == (second, kind)


def test_the_rush_hour_follows_the_clocks_when_they_change():
    start_s = times(24, first_s=MONDAY_S + 70 * 86_400)  # Paris goes forward on 31 March 2024
    paris = ZoneInfo("Europe/Paris")
    offset_s = [datetime.fromtimestamp(s, paris).utcoffset().seconds for s in start_s.tolist()]
    truth = mean_flow_veh_h(start_s + offset_s)
    counts = np.random.default_rng(0).poisson(truth / 12)
    steps = run(start_s, counts, calendar=Calendar("Europe/Paris"))
    errors = np.abs(steps.bands[:-12, 0, 11] - truth[12:]).reshape(-1, 12)
    assert errors[21 * 24 : 22 * 24].mean() < 1.3 * errors[14 * 24 : 15 * 24].mean()


def test_times_beyond_the_dates_of_python_are_usable():
    assert_sane(run(np.array([-3, 0, 3]) * 300 * 10**9, [4, 5, 6], calendar=Calendar(ZONES[1])))
