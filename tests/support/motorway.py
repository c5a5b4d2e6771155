"""A simulated road with known queues, and the events that the stages make of it without Kafka."""

import math
import random

from stream_app.pipeline.sensors import Sensors
from stream_app.roads import encode
from stream_app.roads.layout import Road, RoadLayout, Site
from stream_app.roads.observation import by_road
from stream_app.roads.plan import RoadPlans
from stream_app.roads.stage import RoadInput, RoadOutcome, Roads
from tests.support.road import decoded, plain, stamp

DAY = 288
TOPICS = "speeds", "travel-times", "queues"
RUSH = range(96, 108)  # 08:00 to 09:00


def names(sensors, road="A1"):
    return [f"{road}-{i}" for i in range(sensors)]


def layout(sensors, road="A1"):
    """The sensors stand a kilometre apart, from km 10 on."""
    sites = [Site(name, road, 10.0 + i, 100.0) for i, name in enumerate(names(sensors, road))]
    return RoadLayout([Road(road, tuple(sites))])


def write_roads(path, sensors, roads=("A1",)):
    rows = [
        f"{n},{road},{10 + i},100" for road in roads for i, n in enumerate(names(sensors, road))
    ]
    path.write_text("\n".join(["sensor_id,road,position_km,free_flow_km_h", *rows]))
    return str(path)


def rush_hour(step, sensor):
    """Each morning a queue grows back from the fifth sensor to the third."""
    return 30 if step % DAY in RUSH[2 * (4 - sensor) :] and 2 <= sensor <= 4 else 100


def messages(sensors, steps, speed=rush_hour, road="A1", seed=0):
    """In time order. `speed(step, sensor)` is in km/h, before noise; None loses the reading."""
    rng, made = random.Random(seed), []
    for step in range(steps):
        mean = 150 - 90 * math.cos(2 * math.pi * step / DAY)
        for i, name in enumerate(names(sensors, road)):
            count, noise = max(round(rng.gauss(mean, mean**0.5)), 1), rng.gauss(1, 0.02)
            if (km_h := speed(step, i)) is not None:
                reading = {"count": count, "speed_km_h": round(km_h * noise, 1)}
                made.append({"sensor_id": name, "timestamp": stamp(step), **reading})
    return made


def events_of(outcome):
    return {
        "speeds": [plain(e) for block in outcome.blocks for e in encode.speed_events(block)],
        "travel-times": [plain(e) for b in outcome.blocks for e in encode.travel_time_events(b)],
        "queues": list(map(plain, outcome.queues)),
    }


def by_key(events):
    """By topic, each key's events in order."""
    grouped = {topic: {} for topic in events}
    for topic, own in events.items():
        for event in own:
            grouped[topic].setdefault(event.get("sensor_id") or event["road"], []).append(event)
    return grouped


class Stages:
    """Both stages, with a road that waits for nobody once `run` has no more to give."""

    def __init__(self, settings, layout):
        self.settings, self.plans = settings, RoadPlans(settings, layout)
        self.sensors, self.roads = Sensors(settings), Roads()

    def observations(self, sent):
        return by_road(self.sensors.process(decoded(self.settings, sent)).blocks, self.plans)

    def run(self, sent):
        outcome = RoadOutcome()
        for key, observations in self.observations(sent).items():
            if given := self.roads.input_for(self.plans, key, observations):
                self.roads.apply(given, outcome)
                self.roads.apply(RoadInput(key, until_s=1 << 60), outcome)
        return events_of(outcome)
