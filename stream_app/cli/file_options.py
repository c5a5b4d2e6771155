"""The FILE argument and the flags that say how to read it."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

Command = Callable[..., None]


def with_files(function: Command | None = None, *, required: bool = True) -> Any:
    """Pass the command `files` and `file_options`. Use it bare, or as `(required=False)`."""

    def decorate(function: Command) -> Command:
        @wraps(function)
        def command(**arguments: Any) -> None:
            from stream_app.formats import FileOptions

            function(file_options=FileOptions(), **arguments)

        metavar = "FILE..." if required else "[FILE]..."
        return click.argument("files", nargs=-1, required=required, metavar=metavar)(command)

    return decorate(function) if function else decorate
