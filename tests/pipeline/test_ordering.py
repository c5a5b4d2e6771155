"""Readings out of order, with wrong times, or with another interval than they seem to have."""

import random
from collections import Counter

import pytest
from msgspec import structs

from stream_app.pipeline.reading import COUNT_ONLY, RATE_ONLY, Reading
from stream_app.settings import load
from tests.state.partition import Partition
from tests.support.road import START_S

SETTINGS = load({}, environ={})
LATER_S = START_S + 10**8  # as in a replay


def at(step, count=100, interval_s=300, **more):
    return Reading("a", START_S + round(step * 300), interval_s, count, **more)


def run(readings, seed=None, now_s=lambda reading: LATER_S, settings=SETTINGS):
    """The forecasts and the reasons for refusals. A seed cuts batches and restarts at random."""
    rng, partition, events, refused = random.Random(seed), Partition(settings), [], []
    readings = [structs.replace(reading) for reading in readings]
    while readings:
        size = 1 if seed is None else rng.choice([1, 1, 2, 9])
        batch, readings, clock_s = readings[:size], readings[size:], now_s(readings[:size][-1])
        events += partition.release(clock_s)[0].get("a", [])
        events += partition.feed(batch, now_s=clock_s)[0].get("a", [])
        if seed is not None and rng.random() < 0.15:
            refused += partition.refused
            partition = partition.restarted()
    events += partition.release(2 * LATER_S)[0].get("a", [])
    return events, [reason for _, reason in refused + partition.refused]


def wave(steps, interval_s=300):
    share = interval_s / 300
    return [at(n * share, (100 + n % 7) * share, interval_s) for n in range(steps)]


@pytest.mark.parametrize("interval_s", [300, 60, 30])
@pytest.mark.parametrize("seed", range(4))
def test_shuffled_readings_give_the_events_of_tidy_ones(seed, interval_s):
    rng, tidy = random.Random(seed), wave(120, interval_s)
    shuffled = tidy[:10] + sorted(
        tidy[10:], key=lambda r: r.start_s + rng.uniform(0, 12 * interval_s)
    )
    assert run(shuffled, seed) == run(tidy) == (run(tidy)[0], [])


def test_a_reading_in_order_never_waits_and_one_that_skips_waits_for_the_grace():
    partition = Partition(SETTINGS)
    assert [len(partition.feed([at(n)], now_s=LATER_S)[0]["a"]) for n in range(3)] == [1, 1, 1]
    assert partition.feed([at(4), at(5)], now_s=LATER_S)[0] == {}
    assert partition.release(LATER_S + 9.9)[0] == {}
    assert len(partition.release(LATER_S + 10)[0]["a"]) == 2
    partition.feed([at(3)], now_s=LATER_S + 11)
    assert partition.refused == [(START_S + 900, "late")]


def test_no_grace_never_waits():
    partition = Partition(load({"grace": "0s"}, environ={}))
    assert [len(partition.feed([at(n)], now_s=LATER_S)[0]["a"]) for n in (0, 1, 3, 90)] == [1] * 4


def each_in_its_time(tidy):
    """A clock for a live feed: the wait ends before the sensor's next reading comes."""
    times = iter(range(tidy[0].start_s + 305, 10**10, 300))
    return lambda _: next(times)


def slow_replay(_):
    times = iter(range(LATER_S, 10**10, 60))
    return lambda _: next(times)


@pytest.mark.parametrize("clock", [None, each_in_its_time, slow_replay])
@pytest.mark.parametrize("ahead", [11, 12, 30 * 288])
@pytest.mark.parametrize("place", [0, 1, 20])
def test_one_wrong_timestamp_costs_that_reading_alone(clock, ahead, place):
    tidy = wave(50)
    sent = [*tidy[:place], at(place + ahead, 777), *tidy[place:]]
    events, refused = run(sent, now_s=clock(tidy)) if clock else run(sent)
    assert [e for e in events if e["observed_veh_h"] != 777 * 12] == run(tidy)[0]
    assert refused in (["future"], ["late"])  # late, if its time came while it waited


@pytest.mark.parametrize("clock", [None, slow_replay])
@pytest.mark.parametrize("outage", [1, 12, 30 * 288])
def test_an_outage_of_any_length_is_a_gap(clock, outage):
    sent = [at(n + outage * (n >= 20)) for n in range(40)]
    events, refused = run(sent, now_s=clock(sent)) if clock else run(sent)
    assert (len({event["origin"] for event in events}), len(events), refused) == (40, 40, [])


@pytest.mark.parametrize("clock", [None, slow_replay])
@pytest.mark.parametrize("unstated", [COUNT_ONLY, RATE_ONLY])
@pytest.mark.parametrize("period_s", [20, 60, 120, 600, 900, 3600])
def test_an_unstated_interval_is_found(period_s, unstated, clock):
    count = 1200 * (period_s if unstated == COUNT_ONLY else 300) / 3600
    sent = [at(n * period_s / 300, count * (1 + n % 7 / 100), unstated=unstated) for n in range(60)]
    events, refused = run(sent, now_s=clock(sent)) if clock else run(sent)
    # A sensor's very first reading cannot show its period, and is `warming_up`.
    assert all(1200 <= e["observed_veh_h"] <= 1272 for e in events[1:] if e["sensor_ok"])
    assert (events[-1]["interval_s"], events[-1]["sensor_ok"]) == (max(period_s, 300), True)
    assert refused == []


def test_gaps_in_a_feed_without_intervals_change_nothing():
    rng = random.Random(0)
    sent = [at(n, unstated=COUNT_ONLY) for n in range(300) if n < 3 or rng.random() < 0.8]
    events, _ = run(sent)
    assert Counter((e["interval_s"], e["observed_veh_h"]) for e in events) == {
        (300, 1200): len(sent)
    }


@pytest.mark.parametrize(("before_s", "after_s"), [(300, 900), (900, 300), (3600, 300)])
def test_a_sensor_moves_to_a_new_interval_and_keeps_its_daily_pattern(before_s, after_s):
    def readings(interval_s, hours):
        starts = range(3600 * hours.start, 3600 * hours.stop, interval_s)
        flows = ((s, 3000 if s % 86400 // 3600 in (7, 8, 9) else 600) for s in starts)
        return [
            at(s / 300, flow * interval_s / 3600 + s // interval_s % 3, interval_s)
            for s, flow in flows
        ]

    partition = Partition(SETTINGS)
    partition.feed(readings(before_s, range(240)))
    last = partition.feed(readings(after_s, range(240, 247)))[0]["a"][-1]
    assert (last["interval_s"], last["observed_veh_h"] < 700, partition.refused) == (
        after_s,
        True,
        [],
    )
    assert 2000 < last["flow_veh_h"][-1] < 3500  # it expects the rush hour
