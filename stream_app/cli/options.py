"""Turn the settings into a command's flags."""

import logging
from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from stream_app.meter.ramp import RAMP_OPTIONS, TIMING_OPTIONS
from stream_app.observe.logs import setup_logging
from stream_app.settings import Settings, load
from stream_app.settings.loading import unknown_variables
from stream_app.settings.schema import OPTIONS

KAFKA = (
    "broker", "prefix", "security_protocol", "tls_ca", "tls_cert", "tls_key", "sasl_mechanism",
    "sasl_username", "oauth_token_url", "oauth_client_id", "oauth_scope", "aws_region",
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
            settings = load(flags, config)
            _warn_of_unknown_variables(settings)
            function(settings=settings, **arguments)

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


def _warn_of_unknown_variables(settings: Settings) -> None:
    """No error, since other programs may set variables of this form."""
    if unknown := unknown_variables((RAMP_OPTIONS | TIMING_OPTIONS).values()):
        setup_logging(settings)
        logging.getLogger(__name__).warning("%s", " ".join(unknown))
