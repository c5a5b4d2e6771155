"""`roadcast sink`."""

import click

from stream_app.cli.options import KAFKA, with_settings
from stream_app.errors import UserError
from stream_app.settings import Settings, values


@click.command("sink", short_help="Write the events to PostgreSQL, for Grafana and SQL.")
@click.option(
    "--database",
    required=True,
    envvar="ROADCAST_DATABASE",
    metavar="URL",
    help="Such as postgresql://roadcast@db/traffic; or set ROADCAST_DATABASE. Put the password "
    "there or in PGPASSWORD, since `ps` shows flags.",
)
@click.option(
    "--keep",
    type=values.duration(3600),
    default="30d",
    envvar="ROADCAST_KEEP",
    metavar="TIME",
    help="Drop the days that are this much older than the newest data. [default: 30d]",
)
@click.option(
    "--reader",
    default="",
    envvar="ROADCAST_READER",
    metavar="ROLE",
    help="A role that exists, such as Grafana's, and is to read the schema.",
)
@with_settings(*KAFKA, "roads", "host", "log_format")
def command(settings: Settings, database: str, keep: int, reader: str) -> None:
    """Write readings, forecasts, alerts, roads and ramp rates to a schema named after --prefix.

    Each event is written exactly once. It creates the schema, and waits for a database or broker
    that is down. A second sink stands by. Give it --roads for the sensors' names and the map.
    Metrics and probes are on port 9465, unless --metrics-port is given.

    \b
    roadcast sink --database postgresql://roadcast@localhost/traffic --reader grafana
    """
    try:
        import psycopg  # noqa: F401
    except ImportError:
        raise UserError(
            "The sink needs the extra `postgres`. Install roadcast again with it: "
            'pip install ".[postgres]" in its folder.'
        ) from None
    from stream_app.local.processes import interrupt_on_termination
    from stream_app.observe.logs import setup_logging
    from stream_app.sink.database import Destination
    from stream_app.sink.service import serve

    destination, sites = Destination(database, settings.prefix, keep, reader), None
    if settings.roads:
        from stream_app.formats.roads_file import read_roads  # loads polars, which takes a while

        sites = read_roads(settings.roads).sites.values()
    interrupt_on_termination()
    setup_logging(settings)
    serve(settings, destination, sites)
