"""When advice is given, by the wall clock and by event time."""

from stream_app.meter.clocks import EventClock, WallClock
from stream_app.meter.corridor import MeteredCorridor
from stream_app.meter.ramp import Ramp
from tests.subscriber.events import T, forecast

WALL_S = T + 400 * 86400


def clock_of(kind, **settings):
    ramp = Ramp(id="r", upstream="up", capacity_veh_h=4000, band="none", **settings)
    return kind(MeteredCorridor([ramp]), 30)


def due(clock, steady_s, *events):
    for event in events:
        clock.take(event, steady_s)
    advices = clock.due(WALL_S + steady_s, steady_s)
    return [(advice.issued_at.timestamp() - T, advice.mode) for advice in advices]


def test_the_wall_clock_advises_every_period_without_drift_or_a_burst_after_a_pause():
    clock = clock_of(WallClock)
    ticks_s = [*range(0, 130, 7), *range(1000, 1040, 7)]
    assert [s for s in ticks_s if due(clock, s)] == [0, 35, 63, 91, 126, 1000, 1035]


def test_a_replay_is_advised_every_period_of_its_own_time():
    events = [forecast(origin_s=T + 300 * i, interval_s=300) for i in range(3)]
    assert due(clock_of(EventClock), 0, *events) == [(s, "metering") for s in range(300, 1200, 30)]


def test_a_gap_in_a_replay_is_advised_as_it_would_have_been_live():
    advices = due(clock_of(EventClock), 0, forecast(), forecast(origin_s=T + 300))
    assert [time_s for time_s, _ in advices] == list(range(60, 420, 30))
    assert [time_s for time_s, mode in advices if mode == "fallback"] == [210, 240, 270, 300, 330]


def test_when_a_replay_stops_its_forecasts_go_stale():
    clock = clock_of(EventClock)
    due(clock, 0, forecast())
    modes = [mode for s in range(1, 181) for _, mode in due(clock, s)]
    assert modes == ["metering"] * 4 + ["fallback"] * 2


def test_a_sensor_that_is_read_later_is_waited_for():
    clock = clock_of(EventClock, arrivals="in")
    due(clock, 0)
    assert due(clock, 1, *(forecast("up", T + s) for s in (0, 60, 120))) == []
    advices = due(clock, 2, *(forecast("in", T + s, 700) for s in (0, 60, 120)))
    assert advices == [(s, "metering") for s in range(60, 240, 30)]


def test_a_sensor_that_stays_silent_is_not_waited_for_long():
    clock = clock_of(EventClock, arrivals="in")
    assert due(clock, 1, forecast()) == []
    assert due(clock, 3) == [(60, "fallback"), (90, "fallback")]


def test_a_start_in_the_middle_of_a_replay_begins_when_every_sensor_has_a_forecast():
    clock = clock_of(EventClock, arrivals="in")
    events = forecast("in", T, 700), forecast("in", T + 60, 700), forecast("up", T + 60)
    assert due(clock, 0, *events) == [(120, "metering"), (150, "metering")]


def test_a_second_replay_turns_the_clock_back():
    clock = clock_of(EventClock)
    due(clock, 0, forecast(origin_s=T + 86400))
    assert due(clock, 1, forecast()) == [(60, "metering"), (90, "metering")]
