"""The controller's answers to hand-worked traffic."""

import pytest

from stream_app.meter import laws
from stream_app.meter.controller import Controller
from stream_app.meter.ramp import Ramp
from tests.subscriber.events import T, at, forecast


class Road:
    """Each `minute` gives the meter new forecasts, and returns its two advices."""

    def __init__(self, earlier=None, **settings):
        settings = {"capacity_veh_h": 4000, "band": "none", "max_step_veh_h": 1800} | settings
        self.controller = Controller(Ramp(id="r", upstream="up", **settings), 30)
        if earlier:
            self.controller.resume(earlier)
        self.now_s = T

    def minute(self, flow=3000, occupancy=None, arriving=0, outage="", **upstream):
        start_s = self.now_s - 60
        for event in (
            forecast(**{"origin_s": start_s, "flow": flow} | upstream),
            forecast("down", start_s, occupancy_pct=occupancy, warming_up=True),
            forecast("in", start_s, arriving, warming_up=True),
        ):
            if event.sensor_id in self.controller.ramp.sensors:
                self.controller.take(event)
        self.now_s += 60
        return [self.controller.advise(start_s + s, outage) for s in (60, 90)]

    def rates(self, *arguments, **more):
        return [advice.rate_veh_h for advice in self.minute(*arguments, **more)]


def test_the_laws_are_those_of_the_textbook():
    assert laws.demand_capacity(4000, 3300) == 700
    assert laws.alinea(900, occupancy_pct=21, target_pct=18, gain_veh_h=70) == 690
    assert laws.feed_forward(900, upstream_rise_veh_h=200, weight=0.5) == 800


@pytest.mark.parametrize(("band", "rate"), [("none", 1000), ("80", 800), ("95", 600)])
def test_the_band_is_a_safety_margin(band, rate):
    advice = Road(band=band).minute(3000)[0]
    assert (advice.mode, advice.rate_veh_h, advice.cycle_s) == ("metering", rate, 3600 / rate)
    assert (advice.issued_at, advice.valid_until) == (at(T), at(T + 90))


@pytest.mark.parametrize(("lead_s", "rate"), [(0, 1000), (60, 900), (120, 800), (3600, 700)])
def test_the_lead_picks_the_interval_and_stops_at_the_horizon(lead_s, rate):
    assert Road(lead_s=lead_s).rates([3000, 3100, 3200, 3300])[0] == rate


def test_alinea_answers_each_measurement_once_with_70_veh_h_a_percent():
    road = Road(law="alinea", downstream="down")
    assert road.rates(occupancy=20) == [1060, 1060]  # from the fallback rate, 1200
    assert road.rates(occupancy=21) == [850, 850]
    assert road.rates(3500, occupancy=17) == [920, 920]


def test_feed_forward_gives_way_before_the_occupancy_moves():
    road = Road(law="feed-forward", downstream="down")
    assert road.rates(3000, occupancy=18) == [1200, 1200]
    assert road.rates(3400, occupancy=18) == [1000, 1000]
    assert road.rates(3400, occupancy=19) == [930, 930]


def test_alinea_does_not_wind_up_on_an_empty_ramp():
    road = Road(law="alinea", downstream="down", arrivals="in")
    for _ in range(20):
        rates = road.rates(3400, occupancy=16, arriving=500)
    assert rates == [640, 640]


def test_the_rate_moves_by_steps_to_its_limit():
    road = Road(max_step_veh_h=240)
    rates = road.rates(3000) + road.rates(5000) + road.rates(5000)
    assert rates == [1000, 1000, 760, 520, 280, 240]


def test_metering_starts_at_one_threshold_and_stops_five_minutes_below_another():
    road = Road()  # the load is (flow + the fallback rate of 1200) / 4000

    def modes(flow, minutes):
        return [advice.mode for _ in range(minutes) for advice in road.minute(flow)]

    assert set(modes(2300, 10)) == {"off"}  # 87.5%
    assert set(modes(2400, 1)) == {"metering"}  # 90%
    assert set(modes(2100, 10)) == {"metering"}  # 82.5%
    assert modes(1900, 6) == ["metering"] * 9 + ["off"] * 3


@pytest.mark.parametrize(
    ("signs", "mode"),
    [
        ({"occupancy_pct": 40}, "congested"),
        ({"speed_km_h": 20}, "congested"),
        ({"occupancy_pct": 5}, "off"),
        ({"speed_km_h": 0, "observed_veh_h": 0}, "off"),
    ],
)
def test_a_low_flow_is_a_jam_or_a_free_road_by_occupancy_or_speed(signs, mode):
    advice = Road().minute(900, **signs)[0]
    assert (advice.mode, advice.rate_veh_h) == (mode, 240 if mode == "congested" else 1800)


@pytest.mark.parametrize(
    ("fault", "why"),
    [
        ({"origin_s": T - 181}, "stale"),
        ({"origin_s": T + 3600}, "future"),
        ({"warming_up": True}, "warming"),
        ({"sensor_ok": False}, "faulty"),
        ({"upper_80": []}, "malformed"),
        ({"valid_until": "2999-01-01T00:00:00Z"}, "malformed"),
        ({"outage": "No Kafka."}, "No Kafka."),
    ],
)
def test_doubt_gives_the_fallback_rate_and_the_reason_until_it_passes(fault, why):
    road = Road(fallback_rate_veh_h=850)
    advice = road.minute(**fault)[0]
    assert (advice.mode, advice.rate_veh_h) == ("fallback", 850)
    assert why in advice.reason
    assert road.rates(3300) == [700, 700]


def test_alinea_without_occupancy_falls_back():
    advice = Road(law="alinea", downstream="down").minute(occupancy=None)[0]
    assert (advice.mode, advice.reason[:25]) == ("fallback", "down reports no occupancy")


def test_the_law_that_is_suggested_for_want_of_occupancy_meters_without_it():
    reason = Road(law="predictive", downstream="down").minute(occupancy=None)[0].reason
    law = reason.partition("--law ")[2].rstrip(".")
    advice = Road(law=law, downstream="down").minute(3300, occupancy=None)[0]
    assert (advice.mode, advice.rate_veh_h) == ("metering", 700)


def test_a_restart_goes_on_from_the_last_advice():
    earlier = Road().minute(3700)[0]
    assert Road(earlier, max_step_veh_h=240).rates(2500) == [540, 780]
