"""Create the sink's schema, bring an older one up to date, and let a role read it."""

from importlib.resources import files
from typing import Any

from psycopg import Connection
from psycopg.sql import SQL, Identifier

from stream_app.errors import UserError


def migrations() -> list[bytes]:
    folder = files(__package__) / "migrations"
    return [file.read_bytes() for file in sorted(folder.iterdir(), key=lambda file: file.name)]


def migrate(connection: Connection[Any], schema: str, reader: str) -> None:
    """All of it or none. The connection's search path must start with `schema`."""
    name, known = Identifier(schema), migrations()
    with connection.transaction():
        # Whoever was given a schema may have no right to create one.
        if not connection.execute(
            "SELECT 1 FROM pg_namespace WHERE nspname = %s", [schema]
        ).fetchone():
            connection.execute(SQL("CREATE SCHEMA {}").format(name))
        connection.execute(
            "CREATE TABLE IF NOT EXISTS migrations "
            "(version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())"
        )
        [(done,)] = connection.execute("SELECT coalesce(max(version), 0) FROM migrations")
        if done > len(known):
            raise UserError(
                f"The schema {schema} has version {done}, from a newer roadcast; this one knows "
                f"up to {len(known)}. Upgrade roadcast."
            )
        for version, script in enumerate(known[done:], done + 1):
            connection.execute(script)
            connection.execute("INSERT INTO migrations (version) VALUES (%s)", [version])
        if reader:
            grants = (
                "GRANT USAGE ON SCHEMA {0} TO {1}; GRANT SELECT ON ALL TABLES IN SCHEMA {0} TO {1}"
            )
            connection.execute(SQL(grants).format(name, Identifier(reader)))
