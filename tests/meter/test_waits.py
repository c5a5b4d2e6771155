"""`--max-wait`, against a queue that the test keeps vehicle by vehicle."""

from collections import deque

import msgspec
import numpy as np
import pytest

from stream_app.events import Metering
from stream_app.meter.controller import Controller
from stream_app.meter.queue import rate_to_clear
from stream_app.meter.ramp import Ramp
from tests.subscriber.events import T, forecast

DETECTOR = {"queue_detector": "queue", "queue_detector_veh": 20}


class FullMotorway:
    """It has no room, so only the override lets more than 240 veh/h in. Counts come 30 s late."""

    def __init__(self, arriving_veh_h=900, seed=0, **settings):
        self.ramp = Ramp(id="r", upstream="up", arrivals="in", capacity_veh_h=4000, **settings)
        self.controller, self.random = Controller(self.ramp), np.random.default_rng(seed)
        self.arriving_veh_h, self.counted, self.takes_veh_h = arriving_veh_h, 1.0, 1800
        self.occupancy_pct, self.now_s = 15, T
        self.queue, self.waits_s, self.advices = deque(), [], []
        self._greens, self._late = 0.0, []

    def run(self, minutes):
        for _ in range(minutes):
            start_s, gone = self.now_s, len(self.waits_s)
            came = self._half_minute()
            for event in self._late:
                if event.sensor_id in self.ramp.sensors:
                    self.controller.take(event)
            came += self._half_minute()
            self._late = [
                forecast("up", start_s, 4500, occupancy_pct=self.occupancy_pct),
                forecast("in", start_s, 60 * came * self.counted),
                forecast("out", start_s, 60 * (len(self.waits_s) - gone)),
                forecast("queue", start_s, occupancy_pct=70 if len(self.queue) > 20 else 5),
            ]
        return self

    def _half_minute(self):
        self.advices.append(advice := self.controller.advise(self.now_s))
        came = self.random.poisson(self.arriving_veh_h / 3600, 30)
        for vehicles in came:
            self.queue += [self.now_s] * vehicles
            self._greens = min(self._greens + min(advice.rate_veh_h, self.takes_veh_h) / 3600, 2)
            if self._greens >= 1 and self.queue:
                self._greens -= 1
                self.waits_s.append(self.now_s - self.queue.popleft())
            self.now_s += 1
        return int(came.sum())

    def restart(self):
        self.controller = Controller(self.ramp)
        sent = msgspec.json.encode(self.advices[-1])
        self.controller.resume(msgspec.json.decode(sent, type=Metering))


def test_the_rate_counts_on_the_steps_that_can_follow():
    # 20 vehicles in four periods: 300 + 500 + 700 + 900 veh/h, or 450 + 3 × 650 under that top.
    assert rate_to_clear([(120, 20)], 240, 30, 200, 1800) == pytest.approx(300)
    assert rate_to_clear([(120, 20)], 240, 30, 200, 650) == pytest.approx(450)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("arriving_veh_h", [480, 900, 1400])
def test_nobody_waits_a_tenth_longer_and_the_room_is_used(arriving_veh_h, seed):
    road = FullMotorway(arriving_veh_h, seed).run(90)
    assert 200 < max(road.waits_s) <= 264
    assert road.advices[-1].mode == "queue_override"


def test_the_queue_estimate_survives_a_restart():
    road = FullMotorway().run(20)
    before = road.advices[-1]
    road.restart()
    road.run(1)
    assert before.queue_veh > 30
    assert road.advices[-1].queue_veh == pytest.approx(len(road.queue), abs=12)
    assert max(road.run(15).waits_s) <= 264


@pytest.mark.parametrize(("settings", "knows"), [({}, False), (DETECTOR, True)])
def test_a_queue_detector_finds_the_vehicles_that_were_not_counted(settings, knows):
    road = FullMotorway(**settings)
    road.counted = 0.2
    assert (road.run(10).advices[-1].queue_veh > 10) == knows
    assert (road.advices[-1].rate_veh_h > 400) == knows


@pytest.mark.parametrize("settings", [DETECTOR, {"passage": "out"}])
def test_vehicles_that_were_counted_twice_do_not_pile_up(settings):
    road = FullMotorway(600, **settings)
    road.counted = 1.3
    assert road.run(60).advices[-1].queue_veh < 45
    assert not any(advice.blocked for advice in road.advices)


@pytest.mark.parametrize("settings", [{"passage": "out"}, DETECTOR])
def test_a_ramp_that_the_motorway_blocks_is_reported_until_the_jam_ends(settings):
    road = FullMotorway(200, **settings).run(5)
    road.occupancy_pct, road.takes_veh_h = 50, 0
    last = road.run(15).advices[-1]
    assert last.blocked and "The motorway blocks the ramp" in last.reason
    road.occupancy_pct, road.takes_veh_h = 15, 1800
    assert road.run(3).advices[-1].blocked is False


def test_a_ramp_that_is_only_slowed_is_reported_too_and_one_that_flows_is_not():
    road = FullMotorway(1200, passage="out")
    road.occupancy_pct = 50
    assert not any(advice.blocked for advice in road.run(20).advices)
    road.takes_veh_h = 900
    assert road.run(4).advices[-1].blocked


def test_a_ramp_with_the_released_settings_has_the_released_fields():
    assert set(msgspec.to_builtins(FullMotorway().run(3).advices[-1])) == {
        *("schema", "ramp_id", "rate_veh_h", "cycle_s", "issued_at", "valid_until", "mode"),
        *("reason", "upstream_veh_h", "queue_veh", "wait_s"),
    }
