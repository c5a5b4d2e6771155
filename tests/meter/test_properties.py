"""No sequence of events gives a rate outside its limits, or leaves the meter silent."""

import math
from datetime import UTC, datetime, timedelta, timezone

import msgspec
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from stream_app.events import Metering
from stream_app.meter.clocks import EventClock, WallClock
from stream_app.meter.corridor import MeteredCorridor
from stream_app.meter.ramp import LAWS, Junction, Ramp
from tests.subscriber.events import T, at, forecast

numbers = st.floats() | st.floats(0, 120) | st.sampled_from([1e308, 99_999.0, 5e-324])
times = st.sampled_from(
    [
        datetime.min.replace(tzinfo=timezone(timedelta(hours=23))),
        datetime.max.replace(tzinfo=timezone(timedelta(hours=-23))),
        datetime(8000, 1, 1, tzinfo=UTC),
        at(0),
    ]
) | st.integers(T - 4000, T + 4000).map(at)
arrays = st.lists(numbers, max_size=2) | numbers.map(lambda number: [number] * 10)
DAMAGE = {
    "origin": times,
    "valid_until": times,
    "interval_s": st.sampled_from([-1, 0, 1, 10, 300, 3600, 3601, 2**63, 10**400]),
    "warming_up": st.just(True),
    "sensor_ok": st.just(False),
    **dict.fromkeys(("observed_veh_h", "occupancy_pct", "speed_km_h"), numbers),
    **dict.fromkeys(("flow_veh_h", "upper_80", "upper_95"), arrays),
}
damage = st.one_of(st.tuples(st.just(name), values) for name, values in DAMAGE.items())
sensor = st.tuples(st.integers(0, 5000), st.integers(0, 40), st.lists(damage, max_size=1))
rounds = st.tuples(
    st.sampled_from([30, 30, 30, 31, 60, 600]),  # seconds that pass
    st.sampled_from([0] * 8 + [-7200, 7200]),  # somebody sets the wall clock
    st.sampled_from([""] * 8 + ["No Kafka."]),
    st.tuples(sensor, sensor, sensor),
    st.sampled_from([(0, 1, 2)] * 4 + [(), (0,), (2, 1), (0, 0, 1, 2)]),  # who reports
)
ramps = st.builds(
    Ramp,
    id=st.just("r"),
    upstream=st.just("up"),
    downstream=st.just("down"),
    arrivals=st.sampled_from(["in", ""]),
    capacity_veh_h=st.sampled_from([None, 500, 4000, 30_000]),
    junction=st.sampled_from([None, Junction("A1", 1.0, 1.0)]),
    law=st.sampled_from(LAWS),
    band=st.sampled_from(["none", "80", "95"]),
    lead_s=st.sampled_from([0, 60, 3600]),
    min_rate_veh_h=st.sampled_from([240, 600]),
    max_rate_veh_h=st.sampled_from([1200, 1800]),
    max_step_veh_h=st.sampled_from([50, 240]),
)


@pytest.mark.parametrize("kind", [WallClock, EventClock])
# Shrinking a script takes minutes.
@settings(max_examples=150, derandomize=True, deadline=None, phases=[Phase.generate])
@given(ramp=ramps, script=st.lists(rounds, min_size=4, max_size=12))
def test_every_period_gets_a_gradual_rate_within_the_limits(kind, ramp, script):
    clock = kind(MeteredCorridor([ramp]), 30)
    steady_s, wall_s, last = 0, T, None
    for passed_s, set_s, outage, states, reporting in script:
        steady_s, wall_s = steady_s + passed_s, wall_s + passed_s + set_s
        for i in reporting:
            if i < len(ramp.sensors):
                flow, occupancy, changes = states[i]
                event = forecast(ramp.sensors[i], wall_s // 60 * 60 - 60, flow)
                changes = {"occupancy_pct": occupancy, **dict(changes)}
                clock.take(msgspec.structs.replace(event, **changes), steady_s)
        advices = list(clock.due(wall_s, steady_s, outage))
        if not (advices or last):  # the first may wait two seconds for the other sensors
            steady_s, wall_s = steady_s + 2, wall_s + 2
            advices = list(clock.due(wall_s, steady_s, outage))
        assert advices
        for advice in advices:
            assert ramp.min_rate_veh_h <= advice.rate_veh_h <= ramp.max_rate_veh_h
            assert not last or abs(advice.rate_veh_h - last.rate_veh_h) < ramp.max_step_veh_h + 0.1
            assert math.isclose(advice.cycle_s, 3600 / advice.rate_veh_h, abs_tol=0.01)
            assert advice.valid_until - advice.issued_at == timedelta(seconds=90)
            assert advice.reason
            assert advice.mode == "fallback" or not outage
            assert msgspec.json.decode(msgspec.json.encode(advice), type=Metering) == advice
            last = advice
