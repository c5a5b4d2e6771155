"""Write events' rows and the offsets after them in one transaction."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC
from typing import NamedTuple

import psycopg
from psycopg import errors
from psycopg.conninfo import conninfo_to_dict
from psycopg.sql import SQL, Composed, Identifier

from stream_app.errors import UserError
from stream_app.kafka.offsets import TP
from stream_app.roads.layout import Site
from stream_app.sink import schema
from stream_app.sink.days import Days
from stream_app.sink.rows import FLOWS, IN_ORDER, Row, Target

log = logging.getLogger(__name__)
_OLDEST_SERVER = 14
# A failed connection has no error code.
_REFUSED = re.compile(
    r"password authentication failed|no password supplied|no pg_hba\.conf entry|does not exist|"
    r"permission denied|not permitted to log in|invalid \w+ value|invalid integer"
)
_BAD_ROW = errors.DataError, errors.IntegrityError, errors.ProgramLimitExceeded, OverflowError
_SCORE = """
    INSERT INTO accuracy AS sums
    SELECT date_trunc('hour', new.time, 'UTC'), lead.s, count(*),
        count(*) FILTER (WHERE new.flow_veh_h::real BETWEEN made.lower AND made.upper),
        sum(abs(new.flow_veh_h - made.flow)), sum(abs(new.flow_veh_h - made.persistence))
    FROM new_flows AS new,
        unnest(ARRAY[interval_s, nullif(near_s, interval_s), nullif(far_s, near_s)]) AS lead (s),
        LATERAL (
            SELECT flow_veh_h AS persistence,
                CASE lead.s WHEN near_s THEN near_veh_h WHEN far_s THEN far_veh_h
                    ELSE first_veh_h END AS flow,
                CASE lead.s WHEN near_s THEN near_lower WHEN far_s THEN far_lower
                    ELSE first_lower END AS lower,
                CASE lead.s WHEN near_s THEN near_upper WHEN far_s THEN far_upper
                    ELSE first_upper END AS upper
            FROM flows
            WHERE sensor_id = new.sensor_id AND time = new.time - make_interval(secs => lead.s)
                AND sensor_ok AND lead.s IN (interval_s, near_s, far_s)
            LIMIT 1  -- so that each is looked up by its key, and no day is read whole
        ) AS made
    WHERE new.sensor_ok
    GROUP BY 1, 2
    ON CONFLICT (hour, lead_s) DO UPDATE SET
        forecasts = sums.forecasts + excluded.forecasts,
        inside_80 = sums.inside_80 + excluded.inside_80,
        abs_error_veh_h = sums.abs_error_veh_h + excluded.abs_error_veh_h,
        persistence_abs_error_veh_h =
            sums.persistence_abs_error_veh_h + excluded.persistence_abs_error_veh_h
"""
_MOVE_OFFSET = """
    INSERT INTO offsets VALUES (%s, %s, %s, %s) ON CONFLICT (topic, partition) DO UPDATE
    SET topic_id = excluded.topic_id, next_offset = excluded.next_offset
    WHERE (offsets.topic_id, offsets.next_offset) = (%s, %s)
"""


class NextOffset(NamedTuple):
    topic_id: str
    offset: int


class EventRows(NamedTuple):
    place: tuple[TP, int]
    rows: list[tuple[Target, Row]]


class Overtaken(Exception):
    """Another sink has written these events."""


@dataclass(frozen=True)
class Destination:
    """Where the rows go, and for how long."""

    url: str
    schema: str
    keep_s: int
    reader: str = ""  # a role that may read them

    def __post_init__(self) -> None:
        if len(self.schema) > 63 or self.schema.startswith("pg_"):
            raise UserError("A schema's name has at most 63 letters, and no pg_. Change --prefix.")
        try:
            conninfo_to_dict(self.url)
        except (psycopg.Error, ValueError):  # its message may quote the password
            raise UserError(
                "--database is no PostgreSQL address. Write postgresql://user@host/database, with "
                "any password percent-encoded or in PGPASSWORD."
            ) from None

    def describe(self, error: Exception) -> str:
        """The error in one line, without the password."""
        text, given = " ".join(str(error).split()), conninfo_to_dict(self.url)
        # An @ in a password that was not encoded puts the rest of it into the host's name.
        for secret in (given.get("password"), str(given.get("host", "")).rpartition("@")[0]):
            text = text.replace(str(secret), "***") if secret else text
        return text.rstrip(".")


class Database:
    """Owns one connection. Of all sinks on a schema, one `take_turn`s and the others stand by."""

    def __init__(self, destination: Destination, timeout_s: int) -> None:
        """Raises psycopg.OperationalError while the server is away."""
        self._destination = destination
        defaults = {"connect_timeout": 5, "application_name": "roadcast sink"}
        defaults |= {"keepalives_idle": 10, "keepalives_interval": 5, "tcp_user_timeout": 30_000}
        try:
            self._connection = connection = psycopg.connect(
                autocommit=True,
                client_encoding="utf8",
                **{**defaults, **conninfo_to_dict(destination.url)},  # type: ignore[arg-type]
            )
        except psycopg.Error as error:
            if _REFUSED.search(str(error)):
                raise UserError(f"PostgreSQL refuses: {destination.describe(error)}.") from None
            raise
        if connection.info.server_version < _OLDEST_SERVER * 10_000:
            raise UserError(f"The sink needs PostgreSQL {_OLDEST_SERVER} or later.")
        settings = {
            "search_path": Identifier(destination.schema).as_string(),
            "jit": "off",  # it would compile for each batch
            # A sink that was paused or cut off then loses its turn.
            "idle_session_timeout": f"{timeout_s}s",
            "idle_in_transaction_session_timeout": f"{timeout_s}s",
        }
        for setting in settings.items():
            connection.execute("SELECT set_config(%s, %s, false)", setting)
        self.offsets: dict[TP, NextOffset] = {}
        self._upserts: dict[Target, Composed] = {}

    def close(self) -> None:
        self._connection.close()

    def take_turn(self) -> bool:
        """False while another sink writes. The turn lasts as long as the connection."""
        lock = "SELECT pg_try_advisory_lock(hashtextextended(%s, 0))"
        [(taken,)] = self._connection.execute(lock, [f"roadcast sink {self._destination.schema}"])
        if taken:
            self._prepare()
        return bool(taken)

    def _prepare(self) -> None:
        connection, destination = self._connection, self._destination
        schema.migrate(connection, destination.schema, destination.reader)
        self.days = Days(connection, destination.keep_s)
        self.days.drop_old()
        found = connection.execute("SELECT topic, partition, topic_id, next_offset FROM offsets")
        self.offsets = {TP(*row[:2]): NextOffset(*row[2:]) for row in found}
        for target in IN_ORDER:
            table, new = Identifier(target.table), Identifier(f"new_{target.table}")
            stage = "CREATE TEMP TABLE IF NOT EXISTS {} (LIKE {})"
            connection.execute(SQL(stage).format(new, table))
            described = connection.execute(SQL("SELECT * FROM {}").format(new)).description or []
            columns, keys = [Identifier(column.name) for column in described], 1 + target.by_day
            updated = [*map(Identifier, target.updates)] or columns[keys:]
            self._upserts[target] = SQL(
                "INSERT INTO {} SELECT * FROM {} ON CONFLICT ({}) DO UPDATE SET {}"
            ).format(
                table,
                new,
                SQL(", ").join(columns[:keys]),
                SQL(", ").join(SQL("{0} = excluded.{0}").format(column) for column in updated),
            )

    def replace_sites(self, sites: Iterable[Site]) -> None:
        with self._connection.transaction(), self._connection.cursor() as cursor:
            cursor.execute("DELETE FROM sites")
            with cursor.copy("COPY sites FROM STDIN") as copy:
                for s in sites:
                    copy.write_row((s.sensor_id, s.road, s.name or None, s.latitude, s.longitude))

    def write(self, events: list[EventRows], offsets: Mapping[TP, NextOffset]) -> int:
        """Returns how many events PostgreSQL would not take. Raises Overtaken."""
        moved = {tp: at for tp, at in offsets.items() if at != self.offsets.get(tp)}
        times = {(t.table, row[1]) for event in events for t, row in event.rows if t.by_day}
        days = {(table, time.astimezone(UTC).date()) for table, time in times}
        for table, day in days:
            if day >= self.days.first:
                self.days.ensure(table, day)
        if any(day < self.days.first for _, day in days):
            events = [event for event in events if not self._has_expired(event)]
        with self._connection.transaction():
            # First, so that of two sinks that both believe it is their turn, one waits and fails.
            for tp, at in sorted(moved.items()):
                before = self.offsets.get(tp, (None, None))
                if not self._connection.execute(_MOVE_OFFSET, (*tp, *at, *before)).rowcount:
                    raise Overtaken
            refused = self._write_or_halve(events) if events else 0
        self.offsets |= moved
        return refused

    def _has_expired(self, event: EventRows) -> bool:
        target, row = event.rows[0]
        return target.by_day and row[1].astimezone(UTC).date() < self.days.first

    def _write_or_halve(self, events: list[EventRows]) -> int:
        try:
            with self._connection.transaction():
                self._write_rows(events)
        except _BAD_ROW as error:
            if len(events) > 1:
                half = len(events) // 2
                return self._write_or_halve(events[:half]) + self._write_or_halve(events[half:])
            log.warning("Skipped %s, offset %d: %.200s", *events[0].place, error)
            return 1
        return 0

    def _write_rows(self, events: list[EventRows]) -> None:
        by_key: defaultdict[Target, dict[Row, Row]] = defaultdict(dict)
        for event in events:
            for target, row in event.rows:
                by_key[target][row[: 1 + target.by_day]] = row
        with self._connection.cursor() as cursor:
            for target in filter(by_key.__contains__, IN_ORDER):
                new = Identifier(f"new_{target.table}")
                cursor.execute(SQL("TRUNCATE {}").format(new))
                with cursor.copy(SQL("COPY {} FROM STDIN").format(new)) as copy:
                    for row in by_key[target].values():
                        copy.write_row(row)
                cursor.execute(self._upserts[target])
                if target is FLOWS:
                    cursor.execute(_SCORE)
