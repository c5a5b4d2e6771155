"""`roadcast replay`."""

import math
from typing import TYPE_CHECKING

import click

from stream_app.cli.file_options import read_and_tell, with_files
from stream_app.cli.options import KAFKA, with_settings
from stream_app.errors import RoadcastError
from stream_app.settings import Settings

if TYPE_CHECKING:
    from stream_app.formats import FileOptions


def parse_speed(text: str) -> float:
    try:
        speed = float(text.lower().removesuffix("x"))
    except ValueError:
        speed = math.nan
    if not 0 < speed < math.inf:
        raise click.BadParameter("write a number above 0, such as 60 for an hour a minute.")
    return speed


@click.command("replay")
@with_files
@click.option(
    "--speed",
    type=parse_speed,
    metavar="X",
    help="Publish at X times real time. [default: as fast as Kafka takes them]",
)
@click.option("--warm", is_flag=True, help="Teach the models, without forecasts or alerts.")
@with_settings(*KAFKA, "timezone", "sensor", "partitions")
def command(
    settings: Settings,
    files: tuple[str, ...],
    file_options: "FileOptions",
    speed: float | None,
    warm: bool,
) -> None:
    """Publish a file's readings to Kafka, in time order.

    `roadcast run` turns them into forecasts, whether it starts before or after. It rejects what
    is older than a sensor's last reading: replay history before the live feed starts, and use
    another --prefix to play a file twice.

    \b
    roadcast replay last-month.csv --timezone Europe/Paris --warm
    roadcast replay today.csv --timezone Europe/Paris --speed 60
    """
    from stream_app.kafka.replay import Publisher, paced
    from stream_app.kafka.topics import ensure_topics
    from stream_app.local.processes import interrupt_on_termination
    from stream_app.observe.logs import setup_logging
    from stream_app.terminal.progress import progress

    setup_logging(settings)
    table = read_and_tell(files, settings, file_options)
    ensure_topics(settings)

    interrupt_on_termination()
    publisher, total = Publisher(settings), table.frame.height
    try:
        with progress("Publishing", total, "readings") as advance:
            for readings in paced(table.frame, speed):
                publisher.send(readings, learn_only=warm)
                advance(readings.height)
            publisher.flush()
    except KeyboardInterrupt:
        raise RoadcastError(f"Stopped after {publisher.flush():,} of {total:,} readings.") from None
    purpose = ", to warm the models" if warm else ""
    click.echo(f"Published {total:,} readings to {publisher.topic}{purpose}.", err=True)
