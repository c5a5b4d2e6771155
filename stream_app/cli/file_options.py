"""The FILE argument and the flags that say how to read it."""

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, overload

import click

from stream_app.cli.options import Command
from stream_app.settings import Settings

if TYPE_CHECKING:
    from stream_app.formats import Dataset, FileOptions

# By the field of `formats.FileOptions`: the flag's value (choices, or None for a switch) and help.
_FLAGS: dict[str, tuple[str | tuple[str, ...] | None, str]] = {
    "sensor_field": ("NAMES", "The column of sensor ids; several, with commas, are joined."),
    "time_field": ("NAMES", "The column of times, or a date and a time: Day,Hour."),
    "value_field": ("NAMES", "The column of vehicles; several, with commas, are summed."),
    "lane_field": ("NAMES", "Rows that differ in this column are summed into their site."),
    "speed_field": ("NAME", "The column of speeds."),
    "occupancy_field": ("NAME", "The column of occupancies."),
    "interval_field": ("NAME", "The column with each period's length in seconds."),
    "wide": (None, "Each column of numbers is a sensor."),
    "unit": (
        ("count", "veh/h", "speed", "vehicle"),
        "What a value is; `vehicle` means that each row is one vehicle.",
    ),
    "speed_unit": (("km/h", "mph", "m/s"), "The unit of speeds."),
    "occupancy_unit": (("percent", "fraction"), "The unit of occupancies."),
    "stamps": (("start", "end"), "Whether a time starts or ends its period."),
    "period": ("TIME", "How long each reading lasts, such as 15min. Unless set, the file's step."),
    "dates": (("day-first", "month-first", "year-first"), "How to read 01/02/03."),
    "time_format": ("FORMAT", "The form of the times, such as '%d%m%Y %H%M'."),
    "decimal": (("point", "comma"), "The decimal mark, which settles 1.234 and 1,234."),
    "encoding": ("NAME", "The encoding of text that is not Unicode, such as cp1251."),
    "sheet": ("NAME", "The one sheet to read from a workbook."),
    "records": ("PATH", "Where the list of readings is in JSON or XML, such as data.lanes."),
    "site_table": ("FILE", "The DATEX II site table."),
    "start": ("TIME", "When a SUMO simulation starts, such as 2026-03-02T06:00."),
    "drop_doubtful": (None, "Skip values that the agency marks as imputed or unreliable."),
}
_POINTER = "The flags that say how to read FILE are listed by `roadcast convert --help`."


@overload
def with_files(function: Command) -> Command: ...
@overload
def with_files(*, required: bool = True, shown: bool = False) -> Callable[[Command], Command]: ...
def with_files(
    function: Command | None = None, *, required: bool = True, shown: bool = False
) -> Any:
    """Pass the command `files` and `file_options`. Use it bare, or with arguments.

    Every command takes the reading flags; only the help of one with `shown` lists them.
    """

    def decorate(function: Command) -> Command:
        @wraps(function)
        def command(**arguments: Any) -> None:
            from stream_app.formats import FileOptions

            flags = {name: arguments.pop(name) for name in _FLAGS}
            options = FileOptions(**{name: flag for name, flag in flags.items() if flag})
            function(file_options=options, **arguments)

        decorated: Command = command
        for name, (value, text) in reversed(_FLAGS.items()):
            decorated = click.option(
                "--" + name.replace("_", "-"),
                is_flag=value is None,
                type=click.Choice(value, False) if isinstance(value, tuple) else None,
                metavar=value if isinstance(value, str) else None,
                help=text,
                hidden=not shown,
            )(decorated)
        if not shown:
            decorated.__doc__ = f"{(function.__doc__ or '').rstrip()}\n\n    {_POINTER}"
        metavar = "FILE..." if required else "[FILE]..."
        return click.argument("files", nargs=-1, required=required, metavar=metavar)(decorated)

    return decorate(function) if function else decorate


def read_and_tell(files: tuple[str, ...], settings: Settings, options: "FileOptions") -> "Dataset":
    """Read the files, and say on standard error how they were understood."""
    from stream_app.formats import read

    table = read(files, settings, options)
    click.echo(table.summary(), err=True)
    return table
