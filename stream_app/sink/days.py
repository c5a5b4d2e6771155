"""Each day's partitions: made when a row needs them, and dropped when they are past `--keep`."""

import logging
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

from psycopg import Connection, errors
from psycopg.sql import SQL, Identifier, Literal

from stream_app.sink.rows import BY_DAY, LATEST

log = logging.getLogger(__name__)
# Nine sensors in ten are no further on than this, so one wrong timestamp drops nothing.
_NEWEST = """
    SELECT least(percentile_disc(0.9) WITHIN GROUP (ORDER BY origin), now()), count(*)
    FROM (SELECT origin FROM latest_flows UNION ALL SELECT origin FROM latest_speeds) AS latest
"""
_PARTITIONS = """
    SELECT relname FROM pg_inherits JOIN pg_class ON oid = inhrelid WHERE inhparent = %s::regclass
"""


class Days:
    """Owns the list of partitions that exist, and the first day that is kept. Days are in UTC."""

    def __init__(self, connection: Connection[Any], keep_s: int) -> None:
        self._connection, self._keep = connection, timedelta(seconds=keep_s)
        self.first = date.min
        self._made = {
            (target.table, date.fromisoformat(name[-8:]))
            for target in BY_DAY
            for (name,) in connection.execute(_PARTITIONS, [target.table])
            if name[-8:].isdecimal()
        }

    def ensure(self, table: str, day: date) -> None:
        if (table, day) in self._made:
            return
        # Unlike CREATE TABLE ... PARTITION OF, this does not wait for those who are reading.
        statements = SQL(
            "CREATE TABLE {part} (LIKE {table} INCLUDING ALL); "
            "ALTER TABLE {table} ATTACH PARTITION {part} FOR VALUES FROM ({start}) TO ({end})"
        )
        start, end = (Literal(_midnight(day) + timedelta(days)) for days in (0, 1))
        names = {"part": _partition(table, day), "table": Identifier(table)}
        with self._connection.transaction():
            self._connection.execute(statements.format(start=start, end=end, **names))
        self._made.add((table, day))

    def drop_old(self) -> None:
        """`--keep` counts back from the newest data, so that a replay of last year is kept too."""
        [(newest, sensors)] = self._connection.execute(_NEWEST)
        if not sensors:
            return
        self.first = (newest - self._keep).astimezone(UTC).date()
        old = {(table, day) for table, day in self._made if day < self.first}
        ended = [(target.table, "origin") for target in LATEST]
        ended += [("accuracy", "hour"), ("alerts", "resolved_at"), ("queues", "resolved_at")]
        try:
            for table, day in sorted(old):
                with self._connection.transaction():
                    # Readers queue up behind a drop that waits, so it must not wait long.
                    self._connection.execute("SET LOCAL lock_timeout = '1s'")
                    self._connection.execute(SQL("DROP TABLE {}").format(_partition(table, day)))
                self._made.remove((table, day))
        except errors.LockNotAvailable:
            log.warning("A long query keeps old days from being dropped. Trying again later.")
        for table, column in ended:
            delete = SQL("DELETE FROM {} WHERE {} < %s").format(
                Identifier(table), Identifier(column)
            )
            self._connection.execute(delete, [_midnight(self.first)])


def _partition(table: str, day: date) -> Identifier:
    return Identifier(f"{table}_{day.isoformat().replace('-', '')}")


def _midnight(day: date) -> datetime:
    return datetime.combine(day, time(), UTC)
