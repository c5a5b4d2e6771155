import subprocess
import sys

import pytest
from msgspec.structs import replace

from stream_app.subscriber import Flow, NoForecast, flow_at, trusted
from tests.subscriber.events import T, at, forecast

RISING = forecast(flow=[1000, 2000, 3000], interval_s=300)


@pytest.mark.parametrize(
    ("after_s", "flow"), [(0, 1000), (300, 1000), (599, 1000), (600, 2000), (1199, 3000)]
)
def test_element_i_is_for_the_interval_that_starts_i_plus_one_after_the_origin(after_s, flow):
    expected = Flow(flow, flow - 200, flow + 200, flow - 400, flow + 400)
    assert flow_at(RISING, at(T + after_s)) == expected


@pytest.mark.parametrize("after_s", [-1, 1200])
def test_a_time_outside_the_horizon_has_no_flow(after_s):
    with pytest.raises(NoForecast, match="does not cover"):
        flow_at(RISING, at(T + after_s))


@pytest.mark.parametrize(
    "fields",
    [{"interval_s": 0}, {"interval_s": 10**400}, {"upper_80": []}, {"flow_veh_h": [-5] * 10}],
)
def test_a_malformed_forecast_has_no_flow(fields):
    with pytest.raises(NoForecast, match="malformed"):
        flow_at(replace(forecast(), **fields), at(T + 60))


def test_a_forecast_is_trusted_up_to_valid_until_and_not_after():
    assert trusted(RISING, at(T + 900)) is RISING
    with pytest.raises(NoForecast, match="up is stale: it expired at 2026-03-02T07:15:00Z"):
        trusted(RISING, at(T + 901))


@pytest.mark.parametrize(
    ("fields", "why"),
    [
        ({"sensor_ok": False}, "faulty"),
        ({"warming_up": True}, "warming"),
        ({"origin_s": T + 3600}, "future"),
    ],
)
def test_a_doubtful_forecast_says_why(fields, why):
    with pytest.raises(NoForecast, match=why):
        trusted(forecast(**fields), at(T + 60))


def test_a_time_without_a_zone_is_refused_in_plain_words():
    for ask in (trusted, flow_at):
        with pytest.raises(ValueError, match="no time zone"):
            ask(RISING, at(T).replace(tzinfo=None))


def test_importing_the_subscriber_loads_nothing_heavy():
    code = "import sys, stream_app.subscriber; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "confluent_kafka" in loaded
    assert not {"numba", "faust", "numpy", "polars", "forecasters"} & set(loaded)
