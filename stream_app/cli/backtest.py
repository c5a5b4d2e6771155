"""`roadcast backtest`."""

import signal
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stream_app.cli.file_options import with_files
from stream_app.cli.options import ROAD, with_settings
from stream_app.errors import RoadcastError
from stream_app.settings import Settings, values

if TYPE_CHECKING:
    from stream_app.formats import FileOptions


@click.command("backtest", short_help="Score the models on a file of readings, without Kafka.")
@click.option(
    "--score-from",
    metavar="DATE",
    help="Score and write the forecasts made from this local date or time on. "
    "Earlier readings only teach the models.",
)
@click.option("--forecasts", metavar="OUT", help="Write every forecast: .parquet, .csv or .csv.gz.")
@click.option("--alerts", metavar="OUT", help="Write every alert: .parquet, .csv or .csv.gz.")
@click.option("--speeds", metavar="OUT", help="Write every forecast of speed, likewise.")
@click.option("--travel-times", metavar="OUT", help="Write every travel time, likewise.")
@click.option("--queues", metavar="OUT", help="Write every queue, at its longest, likewise.")
@click.option("--report", metavar="OUT.html", help="Write one self-contained page of plots.")
@click.option(
    "--report-sensors",
    metavar="PATTERNS",
    default="",
    help="The sensors that the report plots, such as A1-*,ring-7. Unless set, the busiest.",
)
@click.option(
    "--report-day",
    metavar="DATE",
    help="The last day that the report plots. Unless set, the file's last.",
)
@with_files
@with_settings(*ROAD, "sensor", "roads", "forecast_speeds")
def command(
    settings: Settings,
    files: tuple[str, ...],
    file_options: "FileOptions",
    score_from: str | None,
    report_sensors: str,
    report_day: str | None,
    **paths: str | None,
) -> None:
    """Run the service's own models over a file, and print their error by lead.

    Each forecast is made from earlier readings alone, and is the one that `roadcast run` would
    have published. --model takes several names, or `all`, to rank them; the files and plots are
    then those of the first.

    \b
    Examples:
      roadcast backtest counts.csv --timezone Europe/Paris
      roadcast backtest counts.csv --score-from 2026-03-02 --report report.html
      roadcast backtest counts.csv --interval 10min --model all
      roadcast backtest counts.csv --forecasts forecasts.parquet --alerts alerts.csv
      roadcast backtest counts.csv --roads roads.csv --travel-times trips.csv
    """
    from stream_app.backtest.plan import parse_moment
    from stream_app.backtest.session import Request, backtest

    request = Request(
        files,
        file_options,
        score_from=None if score_from is None else parse_moment(score_from, "--score-from"),
        outputs={
            "--" + name.replace("_", "-"): Path(path)
            for name, path in paths.items()
            if path is not None
        },
        report_sensors=values.texts(report_sensors),
        report_day=parse_moment(report_day, "--report-day").date() if report_day else None,
    )
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that drafts are cleared away
    try:
        backtest(request, settings)
    except KeyboardInterrupt:  # a script must not take half a backtest for a success
        raise RoadcastError("The backtest was stopped before its end.") from None
