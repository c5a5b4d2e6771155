from typing import TYPE_CHECKING

import click

from stream_app.cli.options import with_settings
from stream_app.settings import Settings
from stream_app.settings.schema import OPTIONS

if TYPE_CHECKING:
    from stream_app.runtime.topology import Topology


@click.command("run", short_help="Run the service: readings in, forecasts and alerts out.")
@with_settings(*(option.key for option in OPTIONS.values() if option.key != "sensor"))
def command(settings: Settings) -> None:
    """Read PREFIX.readings, and publish forecasts, volatility and alerts, each exactly once.

    It creates its topics, waits for a broker that is down, and goes on where it last stopped.
    Start it again, on any machine, to share the sensors out. SIGTERM or Ctrl-C ends it.

    \b
    roadcast run --broker kafka:9092 --timezone Europe/Amsterdam --holidays NL
    roadcast run --source 'loops\\..*' --interval 1min --horizon 30min
    roadcast run --roads roads.csv
    roadcast run --agents my_agents
    """
    from stream_app.app import app, road_plans
    from stream_app.runtime.supervisor import run

    def build(settings: Settings) -> "list[Topology]":
        road_plans(settings)  # a mistake in the file is refused whether or not Kafka is there
        return app.topologies(settings)

    run(settings, build)
