"""Ramps along a road: sharing a queue, looking ahead, and learning from breakdowns."""

import msgspec
import pytest

from stream_app.events import Speed
from stream_app.formats.roads_file import parse_roads
from stream_app.meter.config import ramps_on
from stream_app.meter.corridor import MeteredCorridor
from tests.subscriber.events import T, forecast
from tests.web.events import speed

MAIN = {"m0": 0, "m1": 2, "m2": 3, "m3": 5, "m4": 6, "m5": 8, "m6": 9}
RAMPS = {"first": 1, "second": 4, "third": 7}  # the third lies between m4 and m5


class Road:
    """Light traffic, but for the sensors that a `minute` is told of. 900 veh/h use each ramp."""

    def __init__(self, stretch=1, **settings):
        rows = [f"{name},A1,{km * stretch},main" for name, km in MAIN.items()]
        rows += [f"{name},A1,{km * stretch},on_ramp" for name, km in RAMPS.items()]
        text = "\n".join(["sensor_id,road,position_km,kind", *rows])
        self.corridor = MeteredCorridor(ramps_on(parse_roads(text.encode(), "roads.csv"), settings))
        self.now_s = T

    def run(self, minutes, chance=0.0, **changes):
        """The last advice for each ramp. `chance` is that of congestion at m5."""
        for _ in range(minutes):
            for name in MAIN | RAMPS:
                usual = {"flow": 3000, "occupancy_pct": 10, "speed_km_h": 100}
                fields = (usual if name in MAIN else {"flow": 900}) | changes.get(name, {})
                self.corridor.take(forecast(name, self.now_s, **fields))
                event = speed(name, self.now_s) | {"free_flow_km_h": 100, "interval_s": 60}
                event["congestion_probability"] = [chance * (name == "m5")] * 10
                self.corridor.take(msgspec.convert(event, Speed))
            self.now_s += 60
            advices = [*self.corridor.advise(self.now_s), *self.corridor.advise(self.now_s + 30)]
        return {advice.ramp_id: advice for advice in advices}

    def break_down(self, flow, occupancy_pct, lasting_min=6, **changes):
        self.run(12, m4={"flow": flow}, m5={"occupancy_pct": occupancy_pct}, **changes)
        self.run(lasting_min, m4={"flow": 2500, "speed_km_h": 40}, **changes)
        return self.run(1)["third"]


CROWDED = {"m5": {"occupancy_pct": 22}}


@pytest.mark.parametrize("law", ["coordinated", "predictive"])
def test_when_a_ramps_queue_fills_those_upstream_take_a_share_and_then_stop(law):
    road = Road(law=law)
    assert {advice.mode for advice in road.run(3).values()} == {"off"}
    advices = road.run(14, **CROWDED)
    assert all(advice.queue_veh > 25 for advice in advices.values())
    assert all(advice.queue_veh == 0 for advice in road.run(30).values())


def test_a_helper_says_whom_it_helps():
    road = Road(law="coordinated")
    reasons = [road.run(1, **CROWDED)["first"].reason for _ in range(10)]
    assert any(reason.endswith("vehicles to help third.") for reason in reasons)


@pytest.mark.parametrize("settings", [{"law": "alinea"}, {"stretch": 4}])
def test_no_help_comes_from_a_local_law_or_from_over_ten_kilometres_away(settings):
    advices = Road(**settings).run(14, **CROWDED)
    assert [advice.mode for advice in advices.values()] == ["queue_override", "off", "off"]


def test_a_ramp_that_loses_its_data_falls_back_alone_and_passes_the_request_on():
    advices = Road().run(14, m2={"sensor_ok": False}, **CROWDED)
    assert (advices["second"].mode, advices["second"].rate_veh_h) == ("fallback", 1200)
    assert advices["first"].queue_veh > 25 and advices["third"].queue_veh > 25


@pytest.mark.parametrize(("chance", "rate_veh_h"), [(0, 700), (0.25, 650), (1, 500)])
def test_the_likelier_congestion_is_the_more_of_the_band_is_kept_free(chance, rate_veh_h):
    rising = {"flow": [3000] + [3300] * 9}
    advice = Road(capacity_veh_h=4000).run(3, chance, m4=rising)["third"]
    assert advice.rate_veh_h == rate_veh_h
    assert (f"congestion is {chance:.0%}" in advice.reason) == bool(chance)


def test_likely_congestion_lights_the_signal_before_any_measurement_does():
    assert Road().run(2, chance=0.6)["third"].mode == "metering"
    assert Road(law="coordinated").run(2, chance=0.6)["third"].mode == "off"


def learnt(advice):
    return advice.breakdowns, advice.learnt_capacity_veh_h, advice.learnt_occupancy_pct


def test_capacity_and_target_are_the_means_before_the_breakdowns_and_survive_a_restart():
    road = Road()
    assert learnt(road.run(1)["third"]) == (0, None, None)
    assert learnt(road.break_down(3100, 14)) == (1, 4000, 14)
    dark = {"fallback_rate_veh_h": 1800, "min_rate_veh_h": 1800}  # so that the ramp's 900 get in
    restarted = Road(**dark)
    restarted.corridor.resume(road.run(1))
    assert learnt(restarted.break_down(3300, 16)) == (2, 4100, 15)
    assert "of 4100 veh/h" in restarted.run(3, m4={"flow": 3900})["third"].reason
    assert "target of 15%" in restarted.run(3, **CROWDED)["third"].reason


def test_what_is_set_is_not_replaced_by_what_is_learnt():
    road = Road(capacity_veh_h=5000, target_occupancy_pct=20)
    road.break_down(3100, 14)
    assert "of 5000 veh/h" in road.run(3, m4={"flow": 4900})["third"].reason
    assert "target of 20%" in road.run(3, **CROWDED)["third"].reason


def test_a_short_dip_a_queue_from_further_on_a_faulty_count_and_an_incident_teach_nothing():
    road = Road()
    road.break_down(3100, 14)
    road.break_down(3000, 12, lasting_min=2)
    road.break_down(3000, 12, m6={"speed_km_h": 30})
    road.break_down(3000, 12, third={"sensor_ok": False})
    assert learnt(road.break_down(1500, 8)) == (1, 4000, 14)


def test_demand_capacity_says_when_it_has_no_capacity_yet():
    advice = Road(law="demand-capacity").run(1)["third"]
    assert advice.mode == "fallback" and "Set --capacity" in advice.reason
