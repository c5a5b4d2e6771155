"""Users' agents on Kafka in memory."""

import json
import time
from collections import Counter, deque
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import faust
import pytest
from confluent_kafka import KafkaError, KafkaException
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.faust_app import users, values
from stream_app.kafka.offsets import TP
from stream_app.pipeline.decode import ReadingMessage
from tests.support import road
from tests.support.memory_kafka import start

COUNTING = """
    seen = app.Table("seen", default=int)
    counted = app.topic("counted", value_serializer="json")
    broken = set()

    @app.agent(readings)
    async def count(stream):
        async for reading in stream:
            seen[reading.sensor_id] += 1
            value = [reading.sensor_id, seen[reading.sensor_id]]
            await counted.send(key=reading.sensor_id, value=value)
            if reading.sensor_id in broken:
                raise SystemExit("not now")
"""


def counts(kafka, name):
    return [n for sensor_id, n in kafka.events("counted") if sensor_id == name]


def test_a_failed_commit_takes_back_both_the_write_and_the_send(kafka, agents):
    flags, sent = agents(COUNTING), road.messages(["a"], 4)
    worker = start(kafka, **flags())
    kafka.send(sent[:2])
    worker.settle()
    kafka.send(sent[2:])
    kafka.commit_errors.append(KafkaError(KafkaError._FENCED))
    with pytest.raises(KafkaException):
        worker.settle()
    start(kafka, **flags())
    assert counts(kafka, "a") == [1, 2, 3, 4]


def test_an_event_that_raises_is_kept_with_its_keys_later_ones_and_holds_up_no_other(
    kafka, agents, caplog
):
    flags = agents(COUNTING)
    worker = start(kafka, partitions=1, **flags())
    flags.module().broken.add("a")
    kafka.send(road.messages(["a", "b"], 3))
    worker.settle()
    assert (counts(kafka, "a"), counts(kafka, "b")) == ([], [1, 2, 3])
    assert worker.module.app.status.agent_events_waiting == 3
    assert "count failed, and will get offset 0 of roadcast.readings[0] again" in caplog.text
    worker = start(kafka, partitions=1, **flags())  # mended
    assert (counts(kafka, "a"), worker.module.app.status.agent_events_waiting) == ([1, 2, 3], 0)


def test_beyond_a_limit_failed_events_wait_in_kafka(kafka, agents, monkeypatch):
    monkeypatch.setattr(users, "_MAX_RETRIES", 2)
    flags = agents(COUNTING)
    worker = start(kafka, partitions=1, **flags())
    flags.module().broken.add("a")
    kafka.send(road.messages(["a"], 5))
    worker.settle()
    assert worker.consumer.paused == {TP("roadcast.readings", 0)}
    assert worker.module.app.status.agent_lag == 3
    flags.module().broken.clear()
    for clock in ("monotonic", "time"):  # of the retries, then of the partition
        read = getattr(time, clock)
        monkeypatch.setattr(time, clock, lambda read=read: read() + 60)
        worker.settle()
    assert counts(kafka, "a") == [1, 2, 3, 4, 5]


def test_the_stream_operations_sinks_and_timers(kafka, agents):
    flags = agents("""
        import faust

        class Total(faust.Record):
            road: str
            vehicles: float

        by_road = app.Table("by_road", default=list)
        totals = app.topic("totals", value_type=Total)
        out = app.topic("out")
        called = []

        @app.agent(readings, sink=[totals, called.append])
        async def add_up(stream):
            busy = stream.filter(lambda reading: reading.count > 1)
            async for road, reading in busy.group_by(lambda r: r.sensor_id[0], name="road").items():
                by_road[road].append(reading.count)
                yield Total(road, sum(by_road[road]))

        @app.agent(readings)
        async def pass_on(stream):
            async for event in stream.events():
                await out.send(value=[event.key, event.message.offset], headers={"h": b"1"})

        @app.agent(totals)
        async def last(stream):
            async for n, total in stream.enumerate():
                await app.send(out, value=[total.road, total.vehicles])

        @app.timer(60)
        async def report():
            for road in list(by_road):
                if len(by_road[road]) == 2:
                    await out.send(value=["timer", by_road.pop(road)])
    """)
    worker = start(kafka, **flags())
    sent = [
        {"sensor_id": s, "timestamp": road.stamp(0), "count": n}
        for s, n in [("A1", 1), ("A2", 2), ("A3", 3)]
    ]
    kafka.send(sent, partition=0)
    worker.settle()
    assert [total.vehicles for total in flags.module().called] == [2, 5]
    assert sorted(kafka.events("out"), key=str) == [
        ["A", 2], ["A", 5], ["A1", 0], ["A2", 1], ["A3", 2], ["timer", [2, 3]],
    ]  # fmt: skip
    assert start(kafka, **flags()).module.app.tables["agents.by_road"].shards[0].stored == {}


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("table['a'] = object()", "cannot hold a object"),
        ("table['a'] = 'x' * 10**6", "over the limit"),
        ("await out.send(value='x' * 10**6)", "over the limit"),
        ("await out.send(key=object(), value=1)", "neither bytes nor text"),
        ("await out.send(value=1, partition=7)", "no partition 7"),
        ("await scores.send(value=b'')", "roadcast's own agents"),
        ("app.tables['sensors']['a']", "own tables"),
        ("await asyncio.sleep(60)", "TimeoutError"),
    ],
)
def test_what_kafka_would_refuse_fails_its_own_event(
    kafka, agents, caplog, monkeypatch, statement, words
):
    monkeypatch.setattr(users.UsersTopology, "_count", lambda *_: 2)
    flags = agents(f"""
        import asyncio
        table, out = app.Table("table"), app.topic("out")

        @app.agent(readings)
        async def wrong(stream):
            async for reading in stream:
                {statement}
    """)
    worker = start(kafka, **flags())
    object.__setattr__(worker.module.app.settings, "stall_timeout_s", 0.2)
    kafka.send(road.messages(1, 1))
    worker.settle(2)
    assert (worker.module.app.status.agent_events_waiting, words in caplog.text) == (1, True)


def test_a_message_that_cannot_be_decoded_is_rejected_once(kafka, agents):
    flags = agents("""
        @app.agent("mine")
        async def mine(stream):
            async for value in stream:
                pass

        @app.agent(readings)
        async def theirs(stream):
            async for value in stream:
                pass
    """)
    worker = start(kafka, **flags())
    kafka.append("mine", b"{junk")
    kafka.append("roadcast.readings", b"{junk")  # the ingest agent rejects this one
    worker.settle()
    assert [(e["topic"], e["payload"]) for e in kafka.events("roadcast.rejected")] == [
        ("mine", "{junk")
    ]


class Point(faust.Record):
    x: int


ATOMS = st.none() | st.booleans() | st.integers() | st.text() | st.binary() | st.dates()
VALUES = st.recursive(
    ATOMS | st.floats(allow_nan=False) | st.datetimes() | st.timedeltas() | st.sets(ATOMS),
    lambda inner: (
        st.lists(inner) | st.tuples(inner) | st.dictionaries(ATOMS | st.just("__type__"), inner)
    ),
    max_leaves=6,
)


@given(VALUES)
@settings(derandomize=True, deadline=None, max_examples=200)
def test_a_tables_value_comes_back_as_it_was(value):
    back = values.decode(values.encode(value))
    assert (back, type(back)) == (value, type(value))


def test_so_do_events_records_and_collections():
    for value in (
        ReadingMessage("2026-03-02T07:05", "a", 3.0), Point(1), Counter("aab"), deque([1], 3),
        Decimal("1.10"), datetime(2026, 3, 2, tzinfo=UTC), {date(2026, 3, 2): timedelta(1)},
    ):  # fmt: skip
        assert repr(values.decode(values.encode(value))) == repr(value)
    assert json.loads(values.encode({"n": [1]})) == {"n": [1]}
