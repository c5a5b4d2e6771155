import json
import time

import pytest
from confluent_kafka import Producer

from stream_app.errors import RoadcastError
from stream_app.events import Forecast
from stream_app.kafka.topics import ensure_topics
from stream_app.subscriber import LatestForecasts, NoForecast, Subscription
from tests.subscriber.events import T, as_json, at
from tests.support.service import free_port, wait_until


@pytest.fixture
def where(service):
    ensure_topics(service.settings(partitions=2), only=(service.topic("forecasts"),))
    return {"broker": service.broker, "prefix": service.prefix}


def take(subscription, count):
    events = []
    wait_until(lambda: events.extend(subscription.poll(0.1)) or len(events) >= count)
    return [(event.sensor_id, event.observed_veh_h) for event in events]


def test_each_start_begins_where_it_says(service, where):
    service.send([as_json("a", flow=1), as_json("a", flow=2)], "forecasts")
    with (
        Subscription(Forecast, start="earliest", **where) as earliest,
        Subscription(Forecast, **where) as latest,
        Subscription(Forecast, start="new", **where) as new,
    ):
        service.send([as_json("a", flow=3)], "forecasts")
        assert take(earliest, 3) == [("a", 1), ("a", 2), ("a", 3)]
        assert take(latest, 2) == [("a", 2), ("a", 3)]
        assert next(iter(new)).observed_veh_h == 3


def test_the_latest_value_of_a_quiet_sensor_is_found_behind_busy_ones(service, where):
    busy = [as_json(f"busy-{i % 8}", flow=i) for i in range(3000)]
    service.send([as_json("quiet", flow=1), as_json("quiet", flow=2), *busy], "forecasts")
    with Subscription(Forecast, ["quiet", "busy-7", "absent"], **where) as events:
        assert sorted(take(events, 2)) == [("busy-7", 2999), ("quiet", 2)]


def test_only_committed_events_are_read(service, where):
    producer = Producer(service.client | {"transactional.id": service.prefix})
    producer.init_transactions(60)

    def write(flow):
        producer.begin_transaction()
        producer.produce(service.topic("forecasts"), json.dumps(as_json("a", flow=flow)), "a")
        assert producer.flush(60) == 0

    write(1), producer.commit_transaction(60)
    write(2), producer.abort_transaction(60)
    write(3)
    with Subscription(Forecast, **where) as events:
        producer.abort_transaction(60)
        write(4), producer.commit_transaction(60)
        assert take(events, 2) == [("a", 1), ("a", 4)]


def test_unknown_fields_are_ignored_and_other_messages_skipped(service, where):
    junk = [b"", b"\xff", b"[" * 10_000, b'{"sensor_id": "a"}', None]
    service.send(
        [
            as_json("a", flow=7, added_later={"x": [1]}),
            *((b"a", value) for value in junk),
            as_json("a", flow=8, schema=2),
        ],
        "forecasts",
    )
    with Subscription(Forecast, "a", **where) as events:
        assert take(events, 1) == [("a", 7)]
        assert events.skipped == 6


def test_a_topic_that_is_created_later_is_read_from_its_start(service):
    with Subscription(Forecast, settings=service.settings()) as events:
        ensure_topics(service.settings(partitions=1), only=(service.topic("forecasts"),))
        service.send([as_json("a", flow=1)], "forecasts")
        assert take(events, 1) == [("a", 1)]


def test_latest_forecasts_answers_at_once_and_keeps_up(service, where):
    service.send([as_json("old"), as_json("live", int(time.time()), 1500, 3600)], "forecasts")
    with LatestForecasts(["old", "live", "absent"], **where) as latest:
        assert latest.flow_at("live").upper_80 == 1700
        assert latest.flow_at("old", at(T + 300), now=at(T + 90)).flow_veh_h == 3000
        with pytest.raises(NoForecast, match="stale"):
            latest.flow_at("old")
        with pytest.raises(NoForecast, match="no forecast for absent"):
            latest.flow_at("absent")
        service.send([as_json("live", int(time.time()), 900, 3600)], "forecasts")
        wait_until(lambda: latest.flow_at("live").flow_veh_h == 900)


def test_mistakes_are_named():
    nowhere = f"127.0.0.1:{free_port()}"
    with pytest.raises(TypeError, match="'brokr' is not a flag"):
        Subscription(Forecast, broker=nowhere, brokr="x")
    with pytest.raises(TypeError, match="not one of the event types"):
        Subscription("forecasts", broker=nowhere)
    with pytest.raises(ValueError, match="choose 'latest'"):
        Subscription(Forecast, broker=nowhere, start="oldest")
    with pytest.raises(RoadcastError, match="--prefix"):
        Subscription(Forecast, broker=nowhere, prefix="no spaces")
