"""From events to what the page is told, without a broker or a browser."""

import json
from contextlib import suppress

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.settings import Settings
from stream_app.web import road_views, views
from stream_app.web.network import Network
from stream_app.web.survey import Surveyor
from stream_app.web.updater import starts
from tests.web.events import MORNING_S as T
from tests.web.events import alert, forecast, metering, queue, speed, travel_time, volatility

NOW_S = T + 330
KINDS = {"model": "forecast", "lead_s": "volatility", "kind": "alert", "ramp_id": "metering"}
KINDS |= {"observed_km_h": "speed", "free_flow_s": "travel_time", "tail_km": "queue"}


def fed(*events, heard_s=NOW_S, network=None):
    network = network or Network(1000)
    for event in events:
        (kind,) = (kind for field, kind in KINDS.items() if field in event)
        getattr(network, f"take_{kind}")(json.dumps(event).encode(), heard_s)
    return network


def overview(network, search="", offset=0, now_s=NOW_S):
    return views.overview(network, Surveyor(network).survey(now_s), search, offset, now_s)


def detail(network, name):
    answer = views.detail(network, Surveyor(network).survey(NOW_S), name, Settings())
    return json.loads(msgspec.json.encode(answer))


def test_sensors_in_trouble_come_first_and_the_rest_in_the_order_of_their_numbers():
    network = fed(
        *(forecast(name, T) for name in ("A1-10", "A1-9", "crash", "spike")),
        forecast("new", T, warming_up=True),
        forecast("quiet", T - 900),
        forecast("stuck", T, sensor_ok=False),
        alert("crash", T),
        alert("spike", T, kind="ape_spike"),
    )
    assert [(row["id"], row["state"]) for row in overview(network)["sensors"]] == [
        ("crash", "structural_change"), ("stuck", "sensor_fault"), ("quiet", "late"),
        ("spike", "ape_spike"), ("new", "warming_up"), ("A1-9", "ok"), ("A1-10", "ok"),
    ]  # fmt: skip


def test_search_takes_every_word_in_any_case_and_pages_stop_at_the_end():
    network = fed(*(forecast(f"{road}-{km}", T) for road in ("A1", "M25") for km in range(60)))
    assert [row["id"] for row in overview(network, "m25 -59")["sensors"]] == ["M25-59"]
    last = overview(network, offset=10**6)
    assert (last["found"], last["offset"], len(last["sensors"])) == (120, 100, 20)


def test_a_resolved_alert_frees_its_sensor_and_keeps_the_words_that_it_opened_with():
    network = fed(forecast("a", T), alert("a", T - 600), alert("a", T - 600, T, message="Over."))
    answer = overview(network)
    assert answer["sensors"][0]["state"] == "ok"
    assert [(a["message"], a["resolved_s"]) for a in answer["alerts"]] == [("Flow fell.", T)]


@pytest.mark.parametrize(
    ("heard_s", "now_s", "freshness"),
    [
        (T + 300, T + 900, "live"),
        (T + 300, T + 901, "stale"),
        (T + 86400, T + 86401, "replay"),
        (T + 86400, T + 86460, "stale"),
    ],
)
def test_data_is_live_until_it_expires_and_a_replay_while_it_comes(heard_s, now_s, freshness):
    assert Surveyor(fed(forecast("a", T), heard_s=heard_s)).survey(now_s).freshness == freshness


def test_a_sensor_with_a_fast_clock_neither_makes_others_late_nor_keeps_the_page_live():
    network = fed(forecast("a", T), forecast("fast", T + 3000))
    assert {row["state"] for row in overview(network)["sensors"]} == {"ok"}
    assert Surveyor(network).survey(T + 1000).states["late"] == 1


def test_an_earlier_forecast_is_shown_at_the_interval_that_it_was_for_across_a_gap():
    events = [forecast("a", T + 300 * i, 10.0 * i, (0, 0, 100.0 + i)) for i in (0, 1, 3, 4)]
    flow = detail(fed(*events), "a")["flow"]
    assert flow["times_s"] == [T, T + 300, T + 600, T + 900, T + 1200]
    assert flow["observed_veh_h"] == [0, 10, None, 30, 40]
    assert flow["earlier"] == [{"lead_s": 900, "flow_veh_h": [None, None, None, 100, 101]}]


def test_the_recent_error_of_a_hand_worked_case():
    # The flow climbs by 100 an interval. Forecasts for three on are 50 and 150 too low in turn.
    events = [
        forecast("a", T + 300 * i, 100.0 * i, (0, 0, 100.0 * i + (150 if i % 2 else 250)))
        for i in range(9)
    ]
    assert detail(fed(*events), "a")["flow"]["record"] == {
        "points": 6, "mae_veh_h": 100, "persistence_mae_veh_h": 300, "inside_80_pct": 50,
    }  # fmt: skip


def test_a_ramps_advice_expires_when_no_more_comes_in_a_replay_too():
    network = fed(metering("live", NOW_S), metering("replayed", T - 86400))
    assert {ramp["mode"] for ramp in overview(network, now_s=NOW_S + 89)["ramps"]} == {"metering"}
    assert {ramp["mode"] for ramp in overview(network, now_s=NOW_S + 91)["ramps"]} == {"expired"}


def test_memory_is_bounded_by_dropping_what_was_heard_of_longest_ago():
    events = [forecast(name, T + 300 * i) for i, name in enumerate("abac" + "a" * 400)]
    network = fed(*events, network=Network(2))
    assert set(network.sensors) == {"a", "c"}
    assert len(detail(network, "a")["flow"]["times_s"]) == 288


def test_the_look_back_is_shared_by_the_size_of_each_partition():
    held = {("t", 0): range(30_000), ("t", 1): range(5, 10_005), ("u", 0): range(7, 9)}
    assert starts(held, 8000) == {("t", 0): 24_000, ("t", 1): 8005, ("u", 0): 7}


ODD = st.sampled_from(
    [None, 0, -1, 10, 3600, 10**30, 1e308, "", "x", [], [1e308] * 3, [1.0] * 500,
     "0001-01-01T00:00:00Z", "9999-12-31T23:59:59Z", "2024-03-04T07:01:00Z", "2024-03-04T07:00:00"]
)  # fmt: skip


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.data())
@pytest.mark.filterwarnings("error")
def test_no_damaged_event_breaks_the_page(data):
    network = fed(*(forecast("a", T - 300 * i) for i in range(12, 0, -1)))
    events = [forecast("a", T), volatility("a", T), alert("a", T), metering("r", T)]
    events += [speed("a", T), travel_time("A1", T), queue("A1", T + 300, T, ["a"])]
    for event in data.draw(st.permutations(events)):
        with suppress(ValueError):
            fed(
                event | {data.draw(st.sampled_from(sorted(event))): data.draw(ODD)}, network=network
            )
    assert "a" in [
        row["id"] for row in json.loads(msgspec.json.encode(overview(network)))["sensors"]
    ]
    assert detail(network, "a")["flow"]["latest"]["flow_veh_h"]
    for name in network.roads:
        assert road_views.detail(network, Surveyor(network).survey(NOW_S), name, 36)["id"] == name
