"""The sink's speed beside a worker's, its bytes a reading, and the dashboards' query times."""

import json
import re
import statistics
import sys
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

from benchmarks.stream import rig
from stream_app.kafka.topics import Topics
from stream_app.roads.layout import Site
from stream_app.sink import rows
from stream_app.sink.database import Database, Destination, EventRows
from tests.support import grafana
from tests.support.postgres import Postgres
from tests.support.worker import start_worker
from tests.web import events

SENSORS, ROAD_SENSORS, STEPS, WEEK = 2000, 100, 100, 7 * 288
NOW_S = events.MORNING_S
BYTES = "SELECT sum(pg_total_relation_size(relid)) FROM pg_partition_tree('{}')"


def throughput(postgres: Postgres) -> None:
    """The sink copies what the worker has just written: a forecast and a volatility a reading."""
    database, total = postgres.new_database(), SENSORS * STEPS
    with rig.local_service() as service:
        rig.store_warm(service, SENSORS)
        rig.publish(service, rig.feeder(service), rig.readings(SENSORS, 0, STEPS))
        worker = start_worker(service, ready=False)
        workers_rate, _ = rig.Output(service).rate(total, worker)
        worker.end()
        sink = start_worker(service, "--database", postgres.url(database), command="sink")
        start_s, first = time.monotonic(), sink.metric("sink_events_total")
        while (last := sink.metric("sink_events_total")) < 2 * total:
            time.sleep(0.2)
        rate = (last - first) / 2 / (time.monotonic() - start_s)
        sizes = [
            postgres.run(database, BYTES.format(table), service.prefix)[0][0]
            for table in ("flows", "volatility")
        ]
    rig.table(
        ("sink, readings/s", "worker, readings/s", "ratio", "bytes a reading"),
        (f"{rate:,.0f}", f"{workers_rate:,.0f}", f"{rate / workers_rate:.2f}", sum(sizes) // total),
    )


def _one_interval() -> list[tuple[str, dict]]:
    hour = tuple(range(90, 102))
    made = []
    for i in range(SENSORS):
        name, road, km = f"s{i}", f"r{i // ROAD_SENSORS}", i % ROAD_SENSORS / 2
        made += [
            ("forecasts", events.forecast(name, NOW_S, flows=hour)),
            ("volatility", events.volatility(name, NOW_S)),
            ("speeds", events.speed(name, NOW_S, speeds=hour, km=km, road=road)),
        ]
        for day in range(7):  # an alert a sensor-day, and a queue a day for every ten sensors
            opened_s = NOW_S - day * 86400 - 600
            resolved_s = opened_s + 900 if day or i % 20 else None
            made.append(("alerts", events.alert(name, opened_s, resolved_s)))
            if i % 10 == 0:
                ended = {"id": f"{day} {i}", "resolved_at": resolved_s and events.stamp(resolved_s)}
                made.append(("queues", events.queue(road, opened_s, NOW_S, [name], **ended)))
        if km == 0:
            made.append(("travel-times", events.travel_time(road, NOW_S, trips_s=hour)))
            made.append(("metering", events.metering(road, NOW_S)))
    return made


def fill_week(postgres: Postgres, database: str) -> None:
    """One made-up interval through the sink's code, copied back in time in the order it writes."""
    readers, newest = rows.readers(Topics("roadcast")), datetime.fromtimestamp(NOW_S, UTC)
    destination = Destination(postgres.url(database), "roadcast", 30 * 86400, "grafana")
    with closing(Database(destination, 3600)) as sink:
        sink.take_turn()
        found = [readers[f"roadcast.{t}"](json.dumps(e).encode()) for t, e in _one_interval()]
        assert not sink.write([EventRows(None, each) for each in found], {})
        sink.replace_sites(
            Site(f"s{i}", f"r{i // ROAD_SENSORS}", i / 2, latitude=50.0, longitude=i / 100)
            for i in range(SENSORS)
        )
        for target in rows.BY_DAY:
            for day in range(8):
                sink.days.ensure(target.table, newest.date() - timedelta(day))
    with postgres.connect(database, schema="roadcast") as connection:
        for table in (target.table for target in rows.BY_DAY if target is not rows.QUEUE_MOVES):
            connection.execute(f"CREATE TEMP TABLE one AS TABLE {table}")
            names = ", ".join(column.name for column in connection.execute("TABLE one").description)
            earlier = re.sub(r"\btime\b", "time - %s", names)
            for step in range(WEEK - 1, 0, -1):
                copy = f"INSERT INTO {table} SELECT {earlier} FROM one"
                connection.execute(copy, [timedelta(minutes=5 * step)])
            connection.execute("DROP TABLE one")
        connection.execute(
            "INSERT INTO accuracy SELECT %s - make_interval(hours => h), lead_s, 24000, 19000, 1e6,"
            " 2e6 FROM generate_series(0, 167) AS h, unnest('{300, 900, 3600}'::int[]) AS lead_s",
            [newest],
        )
        connection.execute("ANALYZE")


def panels(postgres: Postgres) -> None:
    """Each run asks about another sensor and road, so that none finds its rows just read."""
    fill_week(postgres, database := postgres.new_database())
    end = datetime.fromtimestamp(NOW_S + 3600, UTC)
    lines = []
    with postgres.connect(database, "grafana", "roadcast") as connection:
        connection.execute("SET jit = off")  # as in deploy/postgres/roles.sql
        for number, query in enumerate(grafana.queries()):
            times_ms = []
            for run in range(5):
                road = f"r{(number + run) % (SENSORS // ROAD_SENSORS)}"
                chosen = {
                    "sensor": f"s{number * 20 + run}",
                    "road": road,
                    "ramp": road,
                    "lead": 900,
                }
                sql = grafana.expanded(query.sql, end - timedelta(7), end, **chosen)
                start_s = time.perf_counter()
                count = connection.execute(sql).rowcount
                times_ms.append((time.perf_counter() - start_s) * 1000)
            plan = "\n".join(line for (line,) in connection.execute(f"EXPLAIN ANALYZE {sql}"))
            whole = set(re.findall(r"Seq Scan on (\w+?)(?:_\d{8})? .*actual", plan))
            took = f"{statistics.median(times_ms):.0f} ({max(times_ms):.0f})"
            indexed = "yes" if "Index" in plan else "no"
            name = f"{query.dashboard}: {query.name}"
            lines.append((name, count, took, indexed, ", ".join(sorted(whole))))
        [(size,)] = connection.execute(BYTES.format("speeds"))
    rig.table(("query", "rows", "ms: median (worst)", "uses an index", "reads whole"), *lines)
    print(f"A speed takes {size // (SENSORS * WEEK)} bytes.")


if __name__ == "__main__":
    with closing(Postgres()) as server:  # with its default settings, and so with fsync
        for part in (throughput, panels):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part(server)
