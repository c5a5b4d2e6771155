"""Every query of the dashboards on PostgreSQL, over what a real worker, meter and sink wrote."""

import itertools
import re
import time
from contextlib import closing, suppress
from datetime import timedelta
from zoneinfo import ZoneInfo

import polars as pl
import psycopg
import pytest

from stream_app.kafka.replay import Publisher
from stream_app.kafka.topics import ensure_topics
from stream_app.local.motorway import ROADS_FILE, UPSTREAM_OF_RAMP
from stream_app.local.road import SimulatedRoad, first_morning_s
from tests.deploy.files import DEPLOY
from tests.support import grafana
from tests.support.service import Service, wait_until

AWKWARD = """'; DROP TABLE alerts; -- \\" "x" \\ %s $sensor"""
SENSOR, ROAD, RAMP = (f"{name} {AWKWARD}" for name in ("sensor", "road", "ramp"))
MACRO = "$__timeFrom()"
NAMES = {UPSTREAM_OF_RAMP: SENSOR, "sim-south-km01": MACRO}
QUERIES = list(grafana.queries())
NUMBERS, TIME = {"float4", "float8", "int4", "int8", "numeric"}, "timestamptz"


class Filled:
    """Answers as Grafana's role, for a simulated morning that ends while a queue stands."""

    def __init__(self, connection, service, newest):
        self.connection, self.service, self.newest = connection, service, newest

    def ask(self, query, hours=12, **variables):
        """The rows, and each column's type."""
        shown = self.newest - timedelta(hours=hours), self.newest + timedelta(minutes=65)
        chosen = {"sensor": SENSOR, "road": ROAD, "ramp": RAMP, "lead": 900} | variables
        cursor = self.connection.execute(grafana.expanded(query.sql, *shown, **chosen))
        types = {column.name: column.type_display for column in cursor.description}
        return cursor.fetchall(), types

    def rows(self, dashboard, name, **options):
        found = [q for q in QUERIES if q.dashboard == dashboard and q.name.startswith(name)]
        return [self.ask(query, **options)[0] for query in found]


@pytest.fixture(scope="module")
def filled(broker, postgres, tmp_path_factory):
    folder, database = tmp_path_factory.mktemp("panels"), postgres.new_database()
    sites = pl.read_csv(ROADS_FILE).with_columns(
        pl.col("sensor_id").replace(NAMES), pl.col("road").replace("Motorway northbound", ROAD)
    )
    sites.write_csv(roads := folder / "roads.csv")
    with closing(Service(broker, folder)) as service:
        settings = service.settings(partitions=1, roads=str(roads))
        ensure_topics(settings)
        service.start("run", "--roads", roads)
        ramp = "--ramp", RAMP, "--upstream", SENSOR, "--capacity", 6000, "--event-time"
        service.start("meter", *ramp)
        reader = "--reader", "grafana", "--roads", roads
        service.start("sink", "--database", postgres.url(database), *reader)
        road = SimulatedRoad(first_morning_s(time.time(), ZoneInfo("UTC")), ZoneInfo("UTC"))
        publisher = Publisher(settings)

        def send(readings, learn_only=False):
            publisher.send(readings.with_columns(pl.col("sensor_id").replace(NAMES)), learn_only)
            publisher.flush()

        def has(query):
            with suppress(psycopg.errors.UndefinedTable):
                return postgres.run(database, query, service.prefix)

        history = road.history()
        send(history.tail(len(history) // 3), learn_only=True)
        intervals = road.intervals()
        for step in itertools.count(1):
            send(next(intervals))
            wait_until(lambda: has("SELECT count(*) FROM travel_times") == [(2 * step,)])  # noqa: B023
            if step > 12 and has(
                "SELECT 1 FROM queues, alerts, metering WHERE queues.resolved_at IS NULL "
                "AND alerts.resolved_at IS NULL AND road LIKE 'road%'"
            ):
                break
            assert step < 100, "no queue and alert"
        wait_until(lambda: has("SELECT count(*) FROM observed") == [(len(sites) * step,)])
        [(newest,)] = has("SELECT max(origin) FROM latest_flows")
        with postgres.connect(database, "grafana", service.prefix) as connection:
            yield Filled(connection, service, newest)


@pytest.mark.parametrize("query", QUERIES, ids=lambda query: f"{query.dashboard}: {query.name}")
def test_each_query_gives_the_rows_and_types_that_its_panel_needs(filled, query):
    [(alerted,)] = filled.connection.execute("SELECT min(sensor_id) FROM alerts")
    rows, types = filled.ask(query, **({"sensor": alerted} if "Alerts" in query.name else {}))
    assert rows
    assert set(types.values()) <= {*NUMBERS, TIME, "text", "bool"}
    if query.kind in ("timeseries", "heatmap"):
        assert types.pop("time") == TIME and types.pop("metric", "text") == "text"
        assert set(types.values()) <= NUMBERS
        assert [row[0] for row in rows] == sorted(row[0] for row in rows)
        points = [row[: len(row) - len(types)] for row in rows]
        assert len(set(points)) == len(points)
        assert any(row[-len(types)] is not None for row in rows)
    elif query.kind == "annotation":
        assert types == {"time": TIME, "timeend": TIME, "text": "text", "tags": "text"}
    elif query.kind == "variable":
        assert len(types) == 1 and {row[0] for row in rows} & {SENSOR, ROAD, RAMP, 900}
    elif query.kind == "geomap":
        [layer] = query.panel["options"]["layers"]
        fields = "latitude", "longitude", layer["config"]["style"]["color"]["field"]
        assert {types[field] for field in fields} <= NUMBERS
    if query.kind == "table":
        overrides = query.panel["fieldConfig"]["overrides"]
        linked = {o["matcher"]["options"] for o in overrides if o["matcher"]["id"] == "byName"}
        assert {*linked, *re.findall(r"fields\.(\w+)", str(overrides))} <= types.keys()


def test_the_chart_shows_the_published_forecast_to_an_hour_ahead(filled):
    events = [e for e in filled.service.read("forecasts") if e["sensor_id"] == SENSOR]
    observed, ahead = filled.rows("forecast", "Flow, and the next hour")
    assert [flow for _, flow in observed] == [e["observed_veh_h"] for e in events]
    names = "flow_veh_h", "lower_80", "upper_80", "lower_95", "upper_95"
    assert [row[1:] for row in ahead] == list(zip(*map(events[-1].get, names), strict=True))
    assert ahead[-1][0] == observed[-1][0] + timedelta(hours=1)
    assert grafana.DASHBOARDS["forecast"]["time"]["to"] == "now+1h"
    _, before = filled.rows("forecast", "What was forecast")
    assert before[0][:2] == (observed[3][0], pytest.approx(events[0]["flow_veh_h"][2]))


def test_the_picture_of_a_road_joins_its_past_to_its_forecast(filled):
    [cells] = filled.rows("road", "Speed by time", hours=1)
    *_, last = events = [e for e in filled.service.read("speeds") if e["sensor_id"] == SENSOR]
    row = [speed for _, km, speed in cells if float(km) == last["distance_km"]]
    expected = [*(e["observed_km_h"] for e in events[-12:]), *last["speed_km_h"], None]
    assert row == pytest.approx(expected)
    assert len({km for _, km, _ in cells}) == 12
    [week] = filled.rows("road", "Speed by time", hours=168)
    assert 100 < len({at for at, _, _ in week}) <= 150


def test_the_sums_of_accuracy_are_those_of_the_rows(filled):
    [(total,)] = filled.connection.execute("SELECT sum(abs_error_veh_h) FROM accuracy")
    [(joined,)] = filled.connection.execute(
        "SELECT sum(abs(o.flow_veh_h - p.flow_veh_h)) FROM observed AS o "
        "JOIN past_forecast AS p USING (sensor_id, time) WHERE o.sensor_ok AND p.sensor_ok"
    )
    assert total == pytest.approx(joined) and total > 0


def test_an_id_that_grafana_would_expand_is_stored_but_not_offered(filled):
    [offered] = filled.rows("forecast", "sensor")
    stored = filled.connection.execute("SELECT sensor_id FROM latest_flows").fetchall()
    assert set(stored) - set(offered) == {(MACRO,)}


def test_composes_role_finds_the_schema_and_cannot_write(postgres):
    script = (DEPLOY / "postgres/roles.sql").read_text()
    for name in ("grafana", "roadcast"):
        script = re.sub(rf"(ROLE|OWNER|DATABASE) {name}\b", rf"\1 compose_{name}", script)
    for statement in filter(str.strip, script.split(";")):
        postgres.run("postgres", statement)
    where = {"host": "127.0.0.1", "port": postgres.port, "dbname": "compose_roadcast"}
    with psycopg.connect(**where, user="compose_roadcast", autocommit=True) as sink:
        sink.execute("CREATE SCHEMA roadcast")
    with psycopg.connect(**where, user="compose_grafana", autocommit=True) as reader:
        assert reader.execute("SHOW search_path").fetchall() == [("roadcast",)]
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            reader.execute("CREATE TABLE roadcast.mine ()")
