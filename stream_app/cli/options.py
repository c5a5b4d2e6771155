"""Turn the settings into a command's flags."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from stream_app.settings import load
from stream_app.settings.schema import OPTIONS

KAFKA = (
    "broker", "prefix", "security_protocol", "tls_ca", "tls_cert", "tls_key", "sasl_mechanism",
    "sasl_username",
)  # fmt: skip
ROAD = ("timezone", "holidays", "extra_holidays", "interval", "horizon", "model")

Command = Callable[..., None]


def with_settings(*shown: str) -> Callable[[Command], Command]:
    """Pass the command a `settings` argument.

    Every command takes every setting, so that one set of flags serves them all; its help shows
    only those named here.
    """
    options = [option for option in OPTIONS.values() if not option.secret]

    def decorate(function: Command) -> Command:
        @wraps(function)
        def command(config: str | None, **arguments: Any) -> None:
            flags = {option.key: arguments.pop(option.key) for option in options}
            function(settings=load(flags, config), **arguments)

        decorated = click.option("--config", metavar="FILE", help="A TOML settings file.")(command)
        for option in reversed(options):
            default = f" [default: {option.default}]" if option.default and option.metavar else ""
            decorated = click.option(
                option.flag,
                is_flag=not option.metavar,
                default=None,
                metavar=option.metavar,
                help=option.help + default,
                hidden=option.key not in shown,
            )(decorated)
        return decorated

    return decorate
