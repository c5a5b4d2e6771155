"""`roadcast convert`."""

import sys
from typing import TYPE_CHECKING

import click

from stream_app.cli.file_options import read_and_tell, with_files
from stream_app.cli.options import with_settings
from stream_app.settings import Settings

if TYPE_CHECKING:
    from stream_app.formats import FileOptions


@click.command("convert", short_help="Write any supported export as one plain CSV.")
@with_files(shown=True)
@with_settings("timezone", "sensor", "forecast_speeds")
def command(files: tuple[str, ...], file_options: "FileOptions", settings: Settings) -> None:
    """Write the readings in FILE as CSV on standard output, in time order.

    FILE is an export in any supported format, a folder, an archive, or - for standard input.
    How it was understood goes to standard error: read that before you trust the result.

    \b
    roadcast convert report.xlsx --sensor 1114091 > counts.csv
    roadcast convert exports/ --timezone Europe/Paris > counts.csv
    """
    table = read_and_tell(files, settings, file_options)
    table.write_csv(sys.stdout.buffer)
