"""`roadcast web`."""

from typing import Any

import click

from stream_app.cli.options import KAFKA, with_settings
from stream_app.settings import Settings


@click.command("web", short_help="Serve the live page, and the latest forecasts as JSON.")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8080,
    metavar="PORT",
    help="0 takes any free one. [default: 8080]",
)
@click.option(
    "--allow-host",
    multiple=True,
    metavar="NAME",
    help="A host name to answer to besides localhost and IP addresses, such as a reverse "
    "proxy's. Repeatable; * is a wildcard.",
)
@click.option("--simulated", is_flag=True, help="Label the data as simulated.")
@click.option("--mph", is_flag=True, help="Show miles and mph, until a viewer chooses otherwise.")
@click.option(
    "--tiles",
    default="",
    metavar="URL",
    help="The map's background, such as https://tiles.example.org/{z}/{x}/{y}.png. Unless set, "
    "the map has none, and browsers call no other site.",
)
@click.option("--tiles-credit", default="", metavar="TEXT", help="The credit that the tiles need.")
@with_settings(*KAFKA, "timezone", "roads", "host")
def command(settings: Settings, port: int, allow_host: tuple[str, ...], **page: Any) -> None:
    """Serve a read-only page of roads, forecasts, alerts and ramp rates, fed from the topics.

    It runs apart from the workers, writes nothing, and waits for a broker that is down. Give it
    their --timezone and --roads, or their --config, for the road's own time, the sensors' names
    and the map. It has no login: beyond loopback, put it behind a proxy.

    \b
    Examples:
      roadcast web --timezone Europe/Paris --roads roads.csv
      curl 'http://localhost:8080/api/forecast?sensor=A1-12'
    """
    from stream_app.web.options import PageOptions
    from stream_app.web.server import serve

    serve(settings, port, allow_host, PageOptions(**page))
