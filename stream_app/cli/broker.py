"""`roadcast broker`."""

from pathlib import Path

import click

from stream_app.cli.options import with_settings
from stream_app.settings import Settings


@click.command("broker")
@click.option(
    "--port",
    type=click.IntRange(1, 65535),
    default=9092,
    metavar="PORT",
    show_default=True,
    help="The port to listen on, on loopback.",
)
@click.option(
    "--data",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Where the topics are kept between runs. [default: in your user data folder]",
)
@with_settings()
def command(settings: Settings, port: int, data: Path | None) -> None:
    """Run Apache Kafka on this machine, without Docker or Java.

    It is one node with no authentication that only this machine can reach: for trials and
    development. The first run downloads Kafka (43 MB). Ctrl-C stops it.

    \b
    roadcast broker
    roadcast broker --port 19092 --data ./kafka
    """
    from stream_app.local.broker import LocalBroker, require_extra
    from stream_app.local.processes import interrupt_on_termination

    require_extra()
    from platformdirs import user_data_path

    interrupt_on_termination()
    data = data or user_data_path("roadcast") / f"broker-{port}"
    with LocalBroker(port, data, {"num.partitions": settings.partitions}) as broker:
        click.echo(f"Kafka is ready at {broker.address}, with its data in {broker.data}")
        assert broker.process
        status = broker.process.wait()
        raise broker.failure(f"stopped with status {status}")
