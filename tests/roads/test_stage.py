import random
from dataclasses import replace

import msgspec
import pytest

from stream_app.roads.align import Aligner
from stream_app.roads.layout import Road, RoadLayout, Site
from stream_app.roads.observation import Observation
from stream_app.roads.plan import RoadPlans
from stream_app.roads.stage import RoadInput, RoadOutcome, Roads, SavedRoad
from stream_app.settings import Settings
from tests.support import motorway
from tests.support.motorway import DAY, Stages, layout, messages

KEY = "road/A1"


def last_of(events, sensor_id):
    return [event for event in events["speeds"] if event["sensor_id"] == sensor_id][-1]


def observation(sensor_id, step, interval_s=300, unconfirmed=False):
    return Observation(
        sensor_id, step * interval_s, interval_s, False, unconfirmed, 1200, 100, 5, 1200
    )


def released(aligner, until_s=-1):
    return {start_s: sorted(seen) for start_s, seen in aligner.release("abc", until_s)}


def test_an_interval_waits_until_every_sensor_has_reached_or_passed_it():
    aligner = Aligner()
    aligner.add([observation("a", 0), observation("b", 0), observation("a", 1)])
    assert released(aligner) == {}
    aligner.add([observation("c", 1)])
    assert released(aligner) == {0: ["a", "b"]}
    assert released(aligner, until_s=300) == {300: ["a", "c"]}
    assert aligner.add([observation("b", 1)]) == {"late": 1}


def test_in_a_backlog_a_silent_sensor_holds_up_only_a_few_intervals():
    aligner = Aligner()
    aligner.add([observation(name, step) for step in range(100) for name in "ab"])
    assert list(released(aligner, until_s=0)) == [0]
    assert max(released(aligner)) == (99 - 12) * 300


def test_a_road_runs_at_the_interval_of_most_of_its_sensors():
    aligner = Aligner()
    aligner.add([observation("a", 0)])
    left_out = aligner.add(
        [observation("a", 1), observation("b", 0, 900), observation("c", 0, 900)]
    )
    assert (aligner.interval_s, left_out) == (900, {"interval": 1})
    assert released(aligner) == {0: ["b", "c"]}


def test_a_guessed_interval_gives_way_and_one_odd_reading_changes_none():
    aligner = Aligner()
    aligner.add([observation(name, 0, 300, unconfirmed=True) for name in "ab"])
    assert aligner.add([observation("c", 1, 900)]) == {}
    assert aligner.add([observation("c", 2, 3600, unconfirmed=True)]) == {"interval": 1}
    assert (aligner.interval_s, released(aligner)) == (900, {})


def test_a_steady_road_takes_its_length_over_its_speed():
    events = Stages(Settings(), layout(6)).run(messages(6, 2 * DAY, lambda *_: 90))
    trip = events["travel-times"][-1]
    assert (trip["length_km"], trip["free_flow_s"], trip["warming_up"]) == (5, 180, False)
    assert trip["travel_time_s"] + trip["usual_s"] == pytest.approx([200] * 24, rel=0.02)
    assert last_of(events, "A1-3")["speed_km_h"] == pytest.approx([90] * 12, rel=0.02)
    assert (len(events["speeds"]), events["queues"]) == (6 * 2 * DAY, [])


def test_the_rush_hour_is_foreseen_while_the_road_is_still_free():
    events = Stages(Settings(), layout(6)).run(messages(6, 4 * DAY + motorway.RUSH[0] - 3))
    trip, chances = events["travel-times"][-1], last_of(events, "A1-3")["congestion_probability"]
    assert trip["instantaneous_s"] == pytest.approx(180, rel=0.05)
    assert trip["travel_time_s"][10] == pytest.approx(2 * 36 + 3 * 120, rel=0.2)
    assert chances[0] < 0.1 < 0.8 < chances[10]


@pytest.mark.parametrize("seed", range(3))
def test_the_events_do_not_depend_on_how_sensors_interleave_nor_on_restores(seed):
    rng, stages = random.Random(seed), Stages(Settings(), layout(6))
    sent = messages(6, 150, lambda *at: None if at == (99, 3) else motorway.rush_hour(*at))
    waiting = {name: [] for name in motorway.names(6)}
    for seen in stages.observations(sent)[KEY]:
        waiting[seen.sensor_id].append(seen)
    roads, outcome = Roads(), RoadOutcome()
    while names := [name for name in waiting if waiting[name]]:
        name, count = rng.choice(names), rng.randint(1, 9)
        batch, waiting[name] = waiting[name][:count], waiting[name][count:]
        roads.apply(roads.input_for(stages.plans, KEY, batch), outcome)
        saved, roads = msgspec.msgpack.encode(roads.save(KEY)), Roads()
        roads.load(KEY, msgspec.msgpack.decode(saved, type=SavedRoad))
    expected = Stages(Settings(), layout(6)).run(sent)
    assert expected["queues"] and motorway.events_of(outcome) == expected


def test_a_silent_sensor_is_filled_in_and_too_many_leave_no_travel_time():
    def speed(step, sensor):
        return None if sensor < (step - 10) else 80

    events = Stages(Settings(), layout(6)).run(messages(6, 15, speed))
    trips = [(t["sensors_filled"], len(t["travel_time_s"])) for t in events["travel-times"][-5:]]
    assert trips == [(0, 12), (1, 12), (2, 12), (3, 0), (4, 0)]
    assert events["travel-times"][-1]["instantaneous_s"] is None
    filled = last_of(events, "A1-0")
    assert (filled["observed_km_h"], filled["filled_km_h"]) == (None, pytest.approx(80, abs=5))


def test_a_sensor_whose_count_is_stuck_is_filled_in():
    sent = messages(3, 60, lambda _, sensor: 20 if sensor == 1 else 100)
    sent = [m | {"count": 77} if m["sensor_id"] == "A1-1" else m for m in sent]
    assert last_of(Stages(Settings(), layout(3)).run(sent), "A1-1")["observed_km_h"] is None


def test_a_road_of_counts_alone_says_that_it_has_no_travel_time():
    sent = [m | {"speed_km_h": None} for m in messages(3, 2)]
    events = Stages(Settings(), layout(3)).run(sent)
    assert [trip["travel_time_s"] for trip in events["travel-times"]] == [[], []]
    assert events["speeds"] == []


def test_adding_moving_and_removing_sensors_keeps_what_the_others_have_learnt():
    sent, cut = messages(6, 4 * DAY + motorway.RUSH[0] - 3), 6 * (4 * DAY + 60)
    a, b, c, d, e, f = layout(6).roads["A1"].sites
    stages = Stages(Settings(), RoadLayout([Road("A1", (a, c, d, e, f))]))
    stages.run(sent[:cut])
    changed = RoadLayout([Road("A1", (a, b, c, replace(d, position_km=13.2), e))])
    stages.plans = RoadPlans(Settings(), changed)
    events = stages.run(sent[cut:])
    assert {event["sensor_id"] for event in events["speeds"]} == set(motorway.names(5))
    moved, added = last_of(events, "A1-3"), last_of(events, "A1-1")
    assert (moved["distance_km"], moved["warming_up"]) == (3.2, False)
    assert moved["usual_km_h"][10] < 40 and moved["congestion_probability"][10] > 0.8
    assert (added["usual_km_h"], added["speed_km_h"][0]) == ([], pytest.approx(100, abs=8))


def test_a_forgotten_sensor_starts_afresh_alone():
    stages, sent = Stages(Settings(), layout(3)), messages(3, DAY + 20)
    stages.run(sent[:-3])
    stages.roads.apply(RoadInput(KEY, forgotten=["A1-1"]), RoadOutcome())
    assert [len(e["usual_km_h"]) for e in stages.run(sent[-3:])["speeds"]] == [12, 0, 12]


@pytest.mark.parametrize("everywhere", [False, True])
def test_ramps_are_forecast_alone_and_sensors_on_no_road_only_on_request(everywhere):
    main = layout(2).roads["A1"].sites
    roads = RoadLayout([Road("A1", (*main, Site("A1-2", "A1", 12.0, kind="off_ramp")))])
    sent = messages(5, 1)
    sent[4]["speed_km_h"] = None
    stages = Stages(Settings(forecast_speeds=everywhere), roads)
    events = stages.run(sent)
    places = [(e["road"], e["position_km"], e["distance_km"]) for e in events["speeds"]]
    on_road = [("A1", 10, 0), ("A1", 11, 1), ("A1", 12, None)]
    assert places == on_road + [(None, None, None)] * everywhere
    assert [trip["length_km"] for trip in events["travel-times"]] == [1]
    assert len(stages.roads.states) == 2 + everywhere


@pytest.mark.parametrize(
    ("counts", "closed"),
    [
        ({2: 0, 3: 0, 4: 30}, [2, 3]),  # an on-ramp feeds the road past the closure
        ({2: 2, 3: 1, 4: 2, 5: 1}, [2, 3, 4, 5]),
        (dict.fromkeys(range(6), 2), [0, 1, 2, 3, 4, 5]),
        ({2: 0, 3: 0}, []),  # two dead detectors, which traffic passes
        ({2: 2}, []),
    ],
)
def test_the_neighbours_tell_a_closed_road_from_dead_detectors(counts, closed):
    sent, first = messages(6, 2 * DAY + 150, lambda *_: 100), 2 * DAY + 100
    for step in range(first, first + 40):
        for sensor, count in counts.items():
            sent[6 * step + sensor]["count"] = count and count + step % 2
    trips = Stages(Settings(), layout(6)).run(sent)["travel-times"]
    for trip in trips[first + 3 : first + 40]:
        assert trip["closed_sensor_ids"] == [f"A1-{sensor}" for sensor in closed]
        assert bool(trip["travel_time_s"]) == (not closed)
    for trip in trips[:first] + trips[first + 41 :]:
        assert trip["travel_time_s"] and not trip["closed_sensor_ids"]


def test_a_detector_that_stays_dead_does_not_keep_its_road_closed():
    sent, first = messages(6, 2 * DAY + 150, lambda *_: 100), 2 * DAY + 100
    for step in range(first, first + 50):
        for sensor in (2, 3, 4) if step < first + 20 else (3,):
            sent[6 * step + sensor]["count"] = 0
        sent[6 * step + 5]["count"] //= 4 if step < first + 20 else 1
    trips = Stages(Settings(), layout(6)).run(sent)["travel-times"]
    assert trips[first + 19]["closed_sensor_ids"] == ["A1-2", "A1-3", "A1-4"]
    assert all(trip["travel_time_s"] for trip in trips[first + 21 :])
