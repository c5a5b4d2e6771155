"""`roadcast tail`."""

import sys

import click

from stream_app.cli.options import KAFKA, with_settings
from stream_app.settings import Settings

_TOPICS = (
    "forecasts", "volatility", "alerts", "rejected", "metering", "speeds", "travel-times", "queues",
)  # fmt: skip


@click.command("tail")
@click.argument("topic", type=click.Choice(_TOPICS))
@click.argument("ids", nargs=-1, metavar="[ID]...")
@click.option(
    "--last",
    "-n",
    type=click.IntRange(0, 100_000),
    default=20,
    show_default=True,
    metavar="N",
    help="Start with the last N events.",
)
@click.option("--from-start", is_flag=True, help="Start with the oldest event that Kafka has.")
@click.option("--no-follow", is_flag=True, help="Stop at the end instead of waiting for more.")
@click.option("--json", "as_json", is_flag=True, help="Write JSON Lines on a terminal too.")
@with_settings(*KAFKA, "timezone")
def command(
    settings: Settings,
    topic: str,
    ids: tuple[str, ...],
    last: int,
    from_start: bool,
    no_follow: bool,
    as_json: bool,
) -> None:
    """Show events as they come: a table on a terminal, JSON Lines in a pipe.

    Each ID names a sensor, a ramp or a road to show, and may hold * and ?. The events of one of
    them come in order; those of different ones may not.

    \b
    roadcast tail forecasts
    roadcast tail alerts 'A1-*' --from-start
    roadcast tail travel-times 'A1 north'
    roadcast tail forecasts A1-12 --from-start --no-follow > forecasts.jsonl
    """
    from stream_app.observe.logs import setup_logging
    from stream_app.terminal.printing import print_json, print_table
    from stream_app.terminal.tail import messages

    setup_logging(settings)
    ids += (settings.sensor,) if settings.sensor else ()
    batches = messages(settings, topic, ids, None if from_start else last, not no_follow)
    if as_json or not sys.stdout.isatty():
        print_json(batches)
    else:
        print_table(batches, topic, settings)
