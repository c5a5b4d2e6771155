"""`roadcast sink` on real Kafka and real PostgreSQL."""

import signal
from contextlib import closing, suppress
from datetime import UTC, datetime

import psycopg
import pytest

from stream_app.kafka.offsets import TP
from stream_app.kafka.topics import ensure_topics
from stream_app.local.broker import LocalBroker
from stream_app.sink import schema
from stream_app.sink.database import Database, Destination, NextOffset, Overtaken
from tests.support.postgres import PASSWORD
from tests.support.service import Service, free_port, wait_until
from tests.support.worker import start_worker
from tests.web.events import HOSTILE, alert, forecast, metering, queue, volatility
from tests.web.events import MORNING_S as T


@pytest.fixture
def database(postgres):
    return postgres.new_database()


def asker(postgres, database, service):
    def ask(query):
        with suppress(psycopg.errors.UndefinedTable):
            return postgres.run(database, query, service.prefix)

    return ask


def start_sink(service, url, *flags, **options):
    return start_worker(service, "--database", url, *flags, command="sink", **options)


def utc(time_s):
    return datetime.fromtimestamp(time_s, UTC)


def test_events_become_rows_and_what_is_no_event_is_skipped(service, postgres, database):
    ensure_topics(service.settings(partitions=1))
    ask, name = asker(postgres, database, service), HOSTILE + "\t\n\\N\\u0000"
    sink = start_sink(service, postgres.url(database), "--reader", "grafana")
    bad = [
        b"junk",
        forecast("b", T, flows=()),
        forecast("b", T, flows=(1e300,)),
        forecast("b", 2e11),
    ]
    good = [forecast(name, T), forecast(name, T + 300, 1050.0, (1.5, 2.5, 3.5)), forecast("\0", T)]
    service.send([good[0], *bad, *good[1:]], "forecasts")
    service.send([volatility(name, T)], "volatility")
    service.send([alert(name, T), alert(name, T, T + 600, message="Over.")], "alerts")
    service.send([metering("r", T)], "metering")
    service.send([queue("A1", T + 300, T, [name])], "queues")  # a topic that it did not know of
    wait_until(lambda: sink.metric("sink_events_total") == 8)
    assert sink.metric("sink_skipped_total") == 4
    assert sorted(ask("SELECT sensor_id, time, flow_veh_h FROM observed")) == [
        (name, utc(T), 1000), (name, utc(T + 300), 1050), ("␀", utc(T), 1000),
    ]  # fmt: skip
    latest = (
        "SELECT time, flow_veh_h, lower_80, upper_80 FROM latest_forecast WHERE sensor_id <> '␀'"
    )
    assert ask(latest) == [
        (utc(T + 300 * n + 300), n + 0.5, n - 99.5, n + 100.5) for n in (1, 2, 3)
    ]
    past = f"SELECT lead_s, flow_veh_h FROM past_forecast WHERE time = '{utc(T + 900)}'"
    assert ask(past) == [(900, 1300), (900, 1300)]
    # 1,100 was forecast, with a band of 100 each way, after 1,000. Then 1,050 came.
    assert ask("SELECT * FROM accuracy") == [(utc(T), 300, 1, 1, 50, 50)]
    assert ask("SELECT message, resolved_at FROM alerts") == [("Flow fell.", utc(T + 600))]
    assert ask("SELECT sensor_ids, delay_s FROM queues") == [([name], 240)]
    assert ask("SELECT volatility_veh_h[1], rate_veh_h FROM volatility, metering") == [(161, 900)]
    with postgres.connect(database, "grafana", service.prefix) as reader:
        assert len(reader.execute("SELECT * FROM observed").fetchall()) == 3
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            reader.execute("DELETE FROM alerts")
    sink.terminate()
    assert sink.wait(60) == 0


def test_each_event_is_there_once_through_kills_with_two_sinks(tmp_path, postgres, database):
    with LocalBroker(free_port(), tmp_path / "kafka") as broker:
        service = Service(broker.address, tmp_path)
        ask, flags = asker(postgres, database, service), ("--session-timeout", "3s")
        with closing(service):
            ensure_topics(service.settings(partitions=2))
            sinks = [start_sink(service, postgres.url(database), *flags) for _ in range(2)]
            faults = ["kill", "database", "pause", "broker"]
            for n, fault in enumerate(faults):
                wait_until(lambda: sorted(s.metric("sink_active") for s in sinks) == [0, 1])
                sinks.sort(key=lambda sink: -sink.metric("sink_active"))
                steps = range(100 * n, 100 * n + 100)
                service.send(
                    [forecast(f"s{i}", T + 300 * k) for k in steps for i in range(30)], "forecasts"
                )
                if fault == "kill":
                    sinks[0].kill()
                    sinks[0] = start_sink(service, postgres.url(database), *flags)
                elif fault == "pause":
                    sinks[0].send_signal(signal.SIGSTOP)
                    wait_until(lambda: sinks[1].metric("sink_active"))
                    sinks[0].send_signal(signal.SIGCONT)
                else:
                    server = postgres if fault == "database" else broker
                    server.kill()
                    wait_until(lambda: server is broker or sinks[1].get("/readyz")[0] == 503)  # noqa: B023
                    server.start()
            wait_until(lambda: ask("SELECT count(*) FROM observed") == [(12_000,)])
            # Unlike a row with a key, a sum would show an event that was written twice.
            sums = "SELECT lead_s, sum(forecasts) FROM accuracy GROUP BY 1 ORDER BY 1"
            assert ask(sums) == [(300, 30 * 399), (900, 30 * 397)]
            assert [sink.poll() for sink in sinks] == [None, None]
            logs = "".join(process.output() for process in service.processes)
            assert "Waiting for PostgreSQL" in logs
            assert "s3cr3t" not in logs and "Traceback" not in logs


def test_days_past_keep_are_dropped_but_not_for_one_wrong_timestamp(service, postgres, database):
    ensure_topics(service.settings(partitions=1))
    ask = asker(postgres, database, service)
    events = [forecast(f"s{i}", T + 86400 * day) for day in range(5) for i in range(20)]
    service.send([forecast("gone", T), *events, forecast("s0", T + 86400 * 40)], "forecasts")
    start_sink(service, postgres.url(database), "--keep", "2d")
    days = "SELECT DISTINCT tableoid::regclass::text FROM flows ORDER BY 1"
    kept = [(f"flows_2024{day}",) for day in ("0306", "0307", "0308", "0413")]
    wait_until(lambda: ask(days) == kept)
    wait_until(lambda: ask("SELECT count(*) FROM latest_flows") == [(20,)])


def test_of_two_writers_that_both_believe_it_is_their_turn_one_fails(postgres, database):
    destination, moved = Destination(postgres.url(database), "x", 86400), NextOffset("id", 5)
    with closing(Database(destination, 60)) as first, closing(Database(destination, 60)) as second:
        assert (first.take_turn(), second.take_turn()) == (True, False)
        second._prepare()  # as behind a pool that shares connections out
        first.write([], {TP("t", 0): moved})
        with pytest.raises(Overtaken):
            second.write([], {TP("t", 0): moved})


def test_an_older_schema_is_migrated_once_and_keeps_its_rows(postgres, database, monkeypatch):
    with postgres.connect(database, schema="x") as connection:
        schema.migrate(connection, "x", "")
        connection.execute("INSERT INTO sites (sensor_id) VALUES ('a')")
        later = [*schema.migrations(), b"ALTER TABLE sites ADD lanes integer DEFAULT 3"]
        monkeypatch.setattr(schema, "migrations", lambda: later)
        for _ in range(2):
            schema.migrate(connection, "x", "")
        assert connection.execute("SELECT sensor_id, lanes FROM sites").fetchall() == [("a", 3)]


def test_mistakes_get_one_line_without_the_password(service, postgres, database):
    url = postgres.url(database)
    with closing(Database(Destination(url, "newer", 1), 60)) as newer:
        newer.take_turn()
    postgres.run(database, "INSERT INTO migrations VALUES (999)", "newer")
    for flags, words in [
        ((url.replace("s3cr3t", "s3cr3t2"),), "password authentication failed"),
        ((url + "x",), "does not exist"),
        ((f"postgresql://sink:{PASSWORD}%zz@[x/y",), "no PostgreSQL address"),
        ((url, "--reader", "nobody"), 'role "nobody" does not exist'),
        ((url, "--prefix", "newer"), "from a newer roadcast"),
    ]:
        done = service.cli("sink", "--database", *flags)
        assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
        assert words in done.stderr and "s3cr3t" not in done.stderr
