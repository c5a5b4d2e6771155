"""`roadcast meter`."""

import click

from stream_app.cli.options import KAFKA, Command, with_settings
from stream_app.meter.ramp import RAMP_OPTIONS, TIMING_OPTIONS
from stream_app.settings import Settings


def _with_meter_flags(function: Command) -> Command:
    for option in reversed((RAMP_OPTIONS | TIMING_OPTIONS).values()):
        if option.metavar:
            text = option.help + (f" [default: {option.default}]" if option.default else "")
            add = click.option(option.flag, metavar=option.metavar, help=text)
        else:
            add = click.option(option.flag, is_flag=True, default=None, help=option.help)
        function = add(function)
    return function


@click.command("meter", short_help="Advise the rate of a ramp's signal from the forecasts.")
@_with_meter_flags
@with_settings("roads", *KAFKA)
def command(settings: Settings, **flags: object) -> None:
    """Publish the rate at which an on-ramp should let vehicles onto the motorway.

    It advises a signal controller and is not certified to drive one. With a stale, warming or
    faulty forecast, or no broker, it goes to --fallback-rate and says why. It serves /metrics,
    /healthz and /readyz on port 9466, or on --metrics-port.

    \b
    Examples:
      roadcast meter --ramp A1-on-12 --upstream A1-12 --capacity 4000
      roadcast meter --roads roads.csv
      roadcast meter --config ramps.toml
    """
    from stream_app.meter.config import configure
    from stream_app.meter.service import serve
    from stream_app.observe.logs import setup_logging

    setup_logging(settings)
    ramps, timing = configure(settings, flags)
    serve(settings, ramps, timing)
