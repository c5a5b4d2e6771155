import random
from dataclasses import replace

import msgspec
import pytest

from stream_app.roads.layout import Road, RoadLayout
from stream_app.roads.stage import RoadInput, RoadOutcome
from stream_app.settings import Settings
from tests.support.motorway import DAY, Stages, events_of, layout, messages, rush_hour
from tests.support.road import stamp


def drawn(*rows):
    """A row for each interval: `.` is 100 km/h, `+` 65, `-` 55, `#` 30, and `?` no reading."""
    speeds = {".": 100, "+": 65, "-": 55, "#": 30, "?": None}
    return messages(len(rows[0]), len(rows), lambda step, sensor: speeds[rows[step][sensor]])


def queues(*rows):
    return Stages(Settings(), layout(len(rows[0]))).run(drawn(*rows))["queues"]


def story(events):
    return [(event["state"], event["tail_km"], event["head_km"]) for event in events]


def at(step):
    return stamp(step).replace("+00:00", "Z")


def test_one_queue_grows_shrinks_and_clears_under_one_id():
    events = queues("....#.", "....#.", "..###.", "..###.", "..#...", *["......"] * 3)
    assert story(events) == [
        ("open", 13.5, 14.5), ("moved", 11.5, 14.5), ("moved", 11.5, 12.5), ("resolved", 11.5, 12.5)
    ]  # fmt: skip
    assert {(event["id"], event["opened_at"]) for event in events} == {(events[0]["id"], at(2))}
    assert [event["resolved_at"] for event in events] == [None, None, None, at(8)]
    assert events[1]["sensor_ids"] == ["A1-2", "A1-3", "A1-4"]
    assert events[1]["delay_s"] == pytest.approx(3 * (120 - 36), rel=0.05)
    assert events[1]["message"] == "A queue of 3.0 km, from km 11.5 to km 14.5, adds 4 min."


def test_one_slow_reading_is_no_queue_but_a_long_jam_opens_at_once():
    assert queues("..#...", "......", "..#...", "......") == []
    assert [event["opened_at"] for event in queues("......", ".###..")] == [at(2)]


def test_a_speed_that_hovers_at_the_limit_or_lifts_briefly_does_not_flap():
    events = queues(*["..--..", "..--..", "..++..", "..+-..", "......", "......"] * 5)
    assert story(events) == [("open", 11.5, 13.5)]


def test_queues_far_apart_are_two_until_they_meet():
    events = queues(".....##.", "##...##.", "###.###.")
    assert [event["state"] for event in events] == ["open", "open", "resolved", "moved"]
    assert events[2]["id"] == events[1]["id"] and "joined" in events[2]["message"]
    assert (events[3]["id"], story(events)[3]) == (events[0]["id"], ("moved", 10, 16.5))


def test_a_slow_spot_just_behind_a_queue_must_last_to_count_as_another():
    assert len(queues("....##.", *[".#..##."] * 3)) == 1
    assert story(queues("....##.", *[".#..##."] * 4))[1] == ("open", 10.5, 11.5)


def test_a_silent_sensor_does_not_cut_a_queue_in_two():
    assert story(queues(".#??#.", ".#??#.")) == [("open", 10.5, 14.5)]


def test_a_queue_whose_sensors_fall_silent_is_not_said_to_have_cleared():
    for rest in (["..??.."] * 4, ["??????"] * 9 + ["......"]):
        assert "no longer be seen" in queues(*["..##.."] * 4, *rest)[-1]["message"]


def test_a_queue_is_unusual_only_where_and_when_there_is_known_to_be_none():
    def speed(step, sensor):
        return 30 if step - 3 * DAY in range(170, 180) and sensor < 3 else rush_hour(step, sensor)

    events = Stages(Settings(), layout(6)).run(messages(6, 4 * DAY, speed))["queues"]
    resolved = [event["unusual"] for event in events if event["state"] == "resolved"]
    assert resolved == [False, False, False, False, True]


def test_posts_that_fall_put_the_tail_at_the_higher_one():
    sites = [replace(s, position_km=30 - s.position_km) for s in layout(4).roads["A1"].sites]
    stages = Stages(Settings(), RoadLayout([Road("A1", tuple(sites), falling=True)]))
    assert story(stages.run(drawn(".##."))["queues"]) == [("open", 19.5, 17.5)]


def test_a_queue_that_began_in_history_opens_with_the_first_live_interval():
    stages, outcome = Stages(Settings(), layout(4)), RoadOutcome()
    seen = stages.observations(drawn(*[".##."] * 3))["road/A1"]
    seen[:8] = [msgspec.structs.replace(one, learn_only=True) for one in seen[:8]]
    stages.roads.apply(stages.roads.input_for(stages.plans, "road/A1", seen), outcome)
    stages.roads.apply(RoadInput("road/A1", unlisted=True), outcome)
    events = events_of(outcome)
    assert [(e["state"], e["origin"]) for e in events["queues"]] == [
        ("open", at(2)), ("resolved", at(2))
    ]  # fmt: skip
    assert (len(events["speeds"]), len(events["travel-times"])) == (4, 1)


@pytest.mark.parametrize("seed", range(5))
def test_on_any_road_each_queue_opens_once_and_resolves_once(seed):
    rng, rows = random.Random(seed), ["." * 14]
    for _ in range(300):
        rows.append(
            "".join(rng.choice("......+-#?") if rng.random() < 0.3 else c for c in rows[-1])
        )
    by_id = {}
    for event in queues(*rows, *["." * 14] * 4):
        by_id.setdefault(event["id"], []).append(event["state"])
        assert event["tail_km"] < event["head_km"] and event["delay_s"] > 0
    assert len(by_id) > 3
    for states in by_id.values():
        assert states == ["open", *["moved"] * (len(states) - 2), "resolved"]
