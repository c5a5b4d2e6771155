"""The `roadcast` command. Each subcommand is the `command` of the module with its name.

Those modules import their work inside the function, so that `--help` stays quick.
"""

import os
import sys
from importlib import import_module

import click

from stream_app.errors import RoadcastError

COMMANDS = (
    "demo", "backtest", "convert", "models", "broker", "run", "replay", "tail", "web", "meter",
    "sink", "state",
)  # fmt: skip


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"stream_app.cli.{cmd_name}").command
        return command


@click.group(
    "roadcast",
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="roadcast", message="roadcast %(version)s")
def roadcast() -> None:
    """Forecast road traffic from sensor readings, on Apache Kafka or on a file.

    \b
    See it work:       roadcast demo
    Try your own data: roadcast backtest counts.csv --timezone Europe/Paris --report report.html
    Run the service:   roadcast run --broker localhost:9092 --timezone Europe/Paris

    Settings come from flags, then ROADCAST_* variables, then a TOML file (--config).
    `roadcast COMMAND --help` has the details.
    """


def main() -> None:
    try:
        sys.exit(roadcast.main(prog_name="roadcast", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except RoadcastError as error:
        click.echo(f"roadcast: {error}", err=True)
        sys.exit(error.exit_status)
    except click.Abort:  # Ctrl-C is how the long-running commands are meant to end
        sys.exit(0)
    except BrokenPipeError:  # the reader, `head` say, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
