"""`roadcast web`."""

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
@with_settings(*KAFKA, "timezone", "host")
def command(settings: Settings, port: int, allow_host: tuple[str, ...], simulated: bool) -> None:
    """Serve a read-only page of forecasts, alerts and ramp rates, fed from the topics.

    It runs apart from the workers and writes nothing. Give it their --timezone or --config, so
    that it shows the road's own time. It has no login: beyond loopback, put it behind a proxy.

    \b
    Examples:
      roadcast web --timezone Europe/Paris
      curl 'http://localhost:8080/api/forecast?sensor=A1-12'
    """
    from stream_app.web.server import serve

    serve(settings, port, allow_host, simulated)
