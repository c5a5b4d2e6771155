"""Gaps, repeats, late readings, clock changes, finer readings and lanes."""

import math
import random

import pytest

from stream_app.pipeline.reading import Reading
from stream_app.pipeline.sensors import Sensors
from stream_app.settings import load
from tests.support import road
from tests.support.road import START_S


def run(readings, grace_s=None, **flags):
    """(seconds from the start, flow) for each forecast, and the outcome."""
    outcome = Sensors(load(flags, environ={})).process(readings, now_s=4e9, grace_s=grace_s)
    seen = [
        (origin_s - START_S, round(flow, 6))
        for block in outcome.blocks
        for origin_s, flow in zip(block.origin_s, block.steps.observed_veh_h, strict=True)
    ]
    return seen, outcome


def at(offset_s, count, interval_s=300, **more):
    return Reading("a", START_S + offset_s, interval_s, count, **more)


def test_a_repeat_is_counted_and_a_late_reading_is_refused():
    seen, outcome = run([at(0, 1), at(900, 2), at(900, 2), at(900, 3), at(300, 4), at(1200, 5)])
    assert seen == [(0, 12), (900, 24), (1200, 60)]
    assert outcome.repeats == 1
    assert [(reading.count, why.reason) for reading, why in outcome.refused] == [
        (3, "late"),
        (4, "late"),
    ]


def test_the_jitter_of_a_clock_is_absorbed():
    assert run([at(2, 1), at(297, 1), at(604, 1)])[0] == [(0, 12), (300, 12), (600, 12)]


def test_finer_readings_are_summed_in_any_order_within_their_interval():
    readings = [at(60 * m, m, 60, occupancy_pct=10.0 * m) for m in (1, 0, 4, 2, 3)]
    seen, outcome = run(readings, grace_s=10)
    assert (seen, outcome.blocks[0].occupancy_pct[0]) == ([(0, 120)], 20)


def test_missing_minutes_are_not_minutes_without_traffic():
    minutes = [0, 1, 2, 5, 10, 11, 12, 13, 14]
    assert run([at(60 * m, 10, 60) for m in minutes])[0] == [(0, 600), (600, 600)]


def test_a_reading_across_a_boundary_is_shared_out():
    assert run([at(120 * i, 20, 120) for i in range(5)])[0] == [(0, 600), (300, 600)]


def test_sensors_of_different_intervals_run_side_by_side():
    _, outcome = run([at(0, 1), Reading("b", START_S, 900, 1), Reading("c", START_S, 3600, 1)])
    shapes = [(f["interval_s"], len(f["flow_veh_h"])) for f in road.forecasts_of(outcome)]
    assert shapes == [(300, 12), (900, 4), (3600, 1)]


@pytest.mark.parametrize(
    ("day", "hours"), [("2026-10-25", (1, 2, 2, 3)), ("2026-03-29", (0, 1, 3, 4))]
)
def test_local_times_run_evenly_through_a_clock_change(day, hours):
    settings = load({"timezone": "Europe/Paris"}, environ={})
    stamps = [f"{day}T{hour:02}:{minute:02}" for hour in hours for minute in range(0, 60, 5)]
    sent = [{"sensor_id": "a", "timestamp": stamp, "count": 9} for stamp in stamps]
    (block,) = Sensors(settings).process(road.decoded(settings, sent)).blocks
    assert (block.origin_s - block.origin_s[0]).tolist() == list(range(0, 4 * 3600, 300))


def test_lanes_are_summed_and_a_period_with_one_missing_is_a_gap():
    counts = {"1": [1, 1, 1, 1, 1], "2": [2, 2, None, math.nan, 2]}
    readings = [
        at(300 * step, counts[lane][step], lane=lane)
        for step in range(5)
        for lane in counts
        if counts[lane][step] is not None
    ]
    assert run(readings)[0] == [(0, 36), (300, 36), (1200, 36)]


@pytest.mark.parametrize("seed", range(5))
def test_where_batches_end_changes_nothing(seed):
    rng, settings = random.Random(seed), load({}, environ={})
    readings = [
        Reading(name, START_S + size * (step + rng.choice([0] * 9 + [-2])), size, rng.randrange(3))
        for step in range(300)
        for name, size in (("a", 60), ("b", 300), ("c", 900))
        if rng.random() < 0.9
    ]
    whole = road.forecasts_of(Sensors(settings).process(readings))
    sensors, cuts = Sensors(settings), sorted(rng.sample(range(len(readings)), 40))
    parts = [readings[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True)]
    cut = [forecast for part in parts for forecast in road.forecasts_of(sensors.process(part))]
    assert len(whole) > 400
    assert road.by_sensor(cut) == road.by_sensor(whole)
