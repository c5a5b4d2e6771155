import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click
import msgspec

from stream_app.cli.options import KAFKA, with_settings
from stream_app.errors import RoadcastError
from stream_app.settings import Settings
from stream_app.settings.rules import unmatched

_FILE = click.Path(dir_okay=False, path_type=Path)
_NAMED = 10
_COLUMNS = "sensor_id", "partition", "interval_s", "last_reading", "readings", "warming_up", "fault"


@contextmanager
def _kafka_errors() -> Iterator[None]:
    from confluent_kafka import KafkaException

    from stream_app.kafka.fatal_errors import raise_if_fatal

    try:
        yield
    except KafkaException as failure:
        raise_if_fatal(failure.args[0])
        raise RoadcastError(f"Kafka failed: {failure.args[0].str()}. Try again.") from None


@click.group("state", short_help="List, show, forget, export and import what has been learnt.")
@click.pass_context
def command(context: click.Context) -> None:
    """What the workers have learnt, read from the changelog topics."""
    context.with_resource(_kafka_errors())


@command.command("list")
@with_settings(*KAFKA)
def list_(settings: Settings) -> None:
    """Every sensor: a table on a terminal, JSON Lines in a pipe."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from stream_app.state.stored import Stored

    sensors = sorted(Stored(settings).describe(), key=lambda sensor: str(sensor["sensor_id"]))
    for line in unmatched(settings, (sensor["sensor_id"] for sensor in sensors)):
        click.echo(line, err=True)
    if not sys.stdout.isatty():
        sys.stdout.buffer.write(msgspec.json.Encoder().encode_lines(sensors))
        return
    columns = _COLUMNS + ("road",) * any("road" in sensor for sensor in sensors)
    table = Table(*columns, box=None)
    for sensor in msgspec.to_builtins(sensors):
        cells = (str(sensor.get(name)) for name in columns)
        table.add_row(*(Text(cell if cell.isprintable() else repr(cell)) for cell in cells))
    Console().print(table)


@command.command()
@click.argument("sensor_id")
@with_settings(*KAFKA)
def show(settings: Settings, sensor_id: str) -> None:
    """One sensor as JSON, with each model's recent error."""
    from stream_app.state.stored import Stored, unknown

    if not (sensor := next(Stored(settings).describe(sensor_id), None)):
        raise unknown(sensor_id)
    click.echo(msgspec.json.format(msgspec.json.encode(sensor)))


@command.command()
@click.argument("sensor_id")
@with_settings(*KAFKA)
def forget(settings: Settings, sensor_id: str) -> None:
    """Drop all that a sensor has learnt, as after its detector was moved.

    SENSOR_ID may be a shell pattern in quotes, such as 'A1-*'. A terminal is then asked first.
    """
    from stream_app.state.stored import Stored

    stored = Stored(settings)
    ids = stored.matching(sensor_id)
    named = ", ".join(map(repr, ids[:_NAMED])) + ", …" * (len(ids) > _NAMED)
    if ids != [sensor_id] and sys.stdin.isatty():
        click.confirm(f"Forget {len(ids):,} of the sensors ({named})?", abort=True)
    stored.forget(ids)
    if len(ids) == 1:
        click.echo(f"The worker that holds {named} will forget it, or the next one that starts.")
    else:
        click.echo(f"The workers will forget {len(ids):,} sensors, now or at their start: {named}.")


@command.command()
@click.argument("file", type=_FILE)
@with_settings(*KAFKA)
def export(settings: Settings, file: Path) -> None:
    """Write all state to FILE. Workers may be running."""
    from stream_app.state.last_events import last_events
    from stream_app.state.stored import Stored
    from stream_app.state.transfer import export_state

    stored = Stored(settings)
    unread = stored.unread()
    try:
        events = last_events(settings)
    except RoadcastError as error:  # the state is whole without them
        click.echo(f"The last forecasts, for `Model.load`, are left out: {error}", err=True)
        events = {}
    export_state(stored, file, events)
    click.echo(f"Wrote {stored.partitions} partitions to {file}.")
    if unread:
        click.echo(
            f"About {unread:,} messages had not been read, and are not in it. Before a move, stop "
            "the feed, let a worker finish, and export again.",
            err=True,
        )


@command.command("import")
@click.argument("file", type=_FILE)
@with_settings(*KAFKA, "partitions", "replication")
def import_(settings: Settings, file: Path) -> None:
    """Load an export under a new --prefix or into another cluster, with any --partitions."""
    from stream_app.state.transfer import import_state

    sensors, partitions = import_state(settings, file)
    click.echo(f"Imported {sensors:,} sensors into {partitions} partitions of {settings.prefix}.")
