from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from stream_app.errors import UserError


def table(*times, header="time"):
    return f"{header};count\n" + "".join(f"{time};{n}\n" for n, time in enumerate(times))


@pytest.mark.parametrize(
    "written",
    [
        "2026-03-13T19:05:00Z",
        "2026-03-13T20:05:00.000+01:00",
        "2026-03-13 12:05:00-07",
        "2026-03-13 20:05:00 CET",
        "2026/03/13 19:05",
        "13.03.2026 19:05",
        "13/3/26 19:05",
        "3/13/2026 7:05:00 PM",
        "13-Mar-2026 19:05",
        "Fri, 13 Mar 2026 19:05:00 GMT",
        "March 13, 2026 7:05 pm",
        "20260313190500",
        "1773428700",
        "1773428700000",
        "46094.7951388889",
    ],
)
def test_forms_of_a_time(load, written):
    assert load(table(written)).times == ["2026-03-13 19:05"]


@pytest.mark.parametrize("clock", ["19:05", "7:05 PM", "1905", "190500", "19:05-19:10", "19h05"])
def test_forms_of_a_time_of_day(load, clock):
    assert load(table(f"2026-03-13;{clock}", header="date;time")).times == ["2026-03-13 19:05"]


def test_seconds_since_midnight_are_not_taken_for_hhmmss(load):
    result = load(table("2026-03-13;5700", "2026-03-13;6000", header="date;time"))
    assert result.times == ["2026-03-13 01:35", "2026-03-13 01:40"]


def test_unusual_forms_are_read_once_named(load):
    assert load(table("13032026 1905"), time_field="time", time_format="%d%m%Y %H%M").times == [
        "2026-03-13 19:05"
    ]
    hours = table("260313;23", "260313;24", header="Datum;Stunde")
    assert load(hours, dates="year-first").times == ["2026-03-13 22:00", "2026-03-13 23:00"]


def test_the_last_row_can_settle_the_order_of_day_and_month(load):
    early = [f"01/02/2026 {minute // 60}:{minute % 60:02}" for minute in range(1000)]
    assert load(table(*early, "13/02/2026 0:00")).times[0] == "2026-02-01 00:00"
    assert load(table(*early, "01/13/2026 0:00")).times[0] == "2026-01-02 00:00"


def test_dates_that_fit_both_orders_are_refused_until_something_settles_them(load):
    unclear = table("01/02/2026 7:00", "01/02/2026 7:05")
    with pytest.raises(UserError, match="--dates day-first or --dates month-first"):
        load(unclear)
    assert load(unclear, dates="month-first").times[0] == "2026-01-02 07:00"
    assert load(unclear, table("13/02/2026 7:00"), sensor="A").times[0] == "2026-02-01 07:00"


def test_dates_in_both_orders_are_refused(load):
    with pytest.raises(UserError, match="both day-first"):
        load(table("13/02/2026 7:00", "02/14/2026 7:00"))


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("day", [datetime(2025, 10, 25, 22), datetime(2026, 3, 28, 22)])
def test_local_times_pass_through_a_change_of_the_clocks(load, day, minutes, stamps, newest_first):
    step = timedelta(minutes=minutes)
    starts = [day.replace(tzinfo=UTC) + n * step for n in range(6 * 60 // minutes)]
    shown = [(t + step * (stamps == "end")).astimezone(ZoneInfo("Europe/Paris")) for t in starts]
    rows = [f"{time:%F %H:%M},{n}" for n, time in enumerate(shown)]
    text = "\n".join(["time,count", *(reversed(rows) if newest_first else rows)])
    assert load(text, timezone="Europe/Paris", stamps=stamps).rows == [
        ("data", f"{start:%F %H:%M}", 60 * minutes, n) for n, start in enumerate(starts)
    ]


def test_a_time_that_the_clocks_skipped_is_counted_out(load):
    result = load(table(*(f"2026-03-29 0{h}:00" for h in range(5))), timezone="Europe/Paris")
    assert result.counts == [0, 1, 3, 4]
    assert "1 row in the hour that the clocks skip" in result.summary


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2026-03-13 19:00", "2026-03-13 19:15"),
        ("2026-03-13 19:00:00", "2026-03-13 19:14:59"),
        ("1773428400", "1773429300"),
        ("46094.7916666667", "46094.8020833333"),
    ],
)
def test_an_end_column_gives_the_interval(load, start, end):
    result = load(table(f"{start};{end}", header="start;end"))
    assert result.rows == [("data", "2026-03-13 19:00", 900, 0)]


def test_each_sensor_has_its_own_interval_and_gaps_do_not_lengthen_it(load):
    rows = [f"A,2026-03-13 07:{minute:02},1" for minute in (0, 5, 15, 30, 35)]
    rows += [f"B,2026-03-13 07:{minute:02},1" for minute in (0, 15, 30, 45)]
    result = load("\n".join(["sensor,time,count", *rows]))
    assert {(row[0], row[2]) for row in result.rows} == {("A", 300), ("B", 900)}


def test_stamps_in_a_periods_last_minute_end_it(load):
    result = load(table("2026-03-13 07:14", "2026-03-13 07:29", "2026-03-13 07:44"))
    assert result.times == ["2026-03-13 07:00", "2026-03-13 07:15", "2026-03-13 07:30"]
