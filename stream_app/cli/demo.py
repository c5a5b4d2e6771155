"""`roadcast demo`."""

from typing import TYPE_CHECKING

import click

from stream_app.cli.file_options import read_and_tell, with_files
from stream_app.cli.options import ROAD, with_settings
from stream_app.cli.replay import parse_speed
from stream_app.errors import UserError
from stream_app.settings import Settings
from stream_app.settings.schema import MAX_LEADS, OPTIONS

if TYPE_CHECKING:
    from stream_app.formats import FileOptions


@click.command("demo")
@with_files(required=False)
@click.option(
    "--speed",
    type=parse_speed,
    metavar="X",
    help="Play at X times real time. [default: an interval every 1.5 s]",
)
@click.option(
    "--port",
    type=click.IntRange(1, 65535),
    metavar="PORT",
    help="The live page's port. [default: a free one]",
)
@click.option("--no-browser", is_flag=True, help="Do not open the live page.")
@click.option(
    "--road-only", is_flag=True, help="Start nothing: only feed the simulated road to --broker."
)
@with_settings(*ROAD, "roads", "sensor")
def command(
    settings: Settings,
    files: tuple[str, ...],
    file_options: "FileOptions",
    speed: float | None,
    port: int | None,
    no_browser: bool,
    road_only: bool,
) -> None:
    """See it all work: Kafka, a worker, a road and the live page.

    Without a file it plays a simulated motorway, with a rush hour, a crash and its queue, a stuck
    detector and a metered ramp in its first minute. With one, the models learn from most of the
    file, and its end is played; add --roads for speeds, travel times and queues. The first run
    downloads Kafka and compiles the models. Ctrl-C ends everything, and no data is kept.

    \b
    roadcast demo
    roadcast demo counts.csv --timezone Europe/Paris
    roadcast demo speeds.csv --roads roads.csv
    roadcast demo --road-only --broker localhost:9092
    """
    from stream_app.local.broker import require_extra
    from stream_app.local.feeds import DemoFeed, FileFeed, RoadFeed, require_speeds, step_for
    from stream_app.local.processes import interrupt_on_termination
    from stream_app.observe.logs import setup_logging

    interrupt_on_termination()
    setup_logging(settings)
    if road_only:
        from stream_app.local.road_only import feed_broker

        if files:
            raise UserError("--road-only plays no file. Use `roadcast replay FILE --speed X`.")
        feed_broker(settings, speed)
        return

    given = click.get_current_context().params
    keys = ["config", *(option.key for option in OPTIONS.values())]
    flags = {key: given[key] for key in keys if given.get(key) is not None}
    if "broker" in flags:
        raise UserError("The demo starts its own broker. Drop --broker, or add --road-only.")
    require_extra()
    if settings.given or settings.config:  # the defaults need no check, and it imports numba
        from stream_app.pipeline.model_config import check

        check(settings)
    from stream_app.formats.roads_file import read_roads
    from stream_app.local.demo import run
    from stream_app.local.motorway import ROADS_FILE

    feed: DemoFeed
    if files:
        on_roads = read_roads(settings.roads).sites.keys()
        table = read_and_tell(files, settings, file_options)
        if on_roads:
            require_speeds(table.frame, on_roads, settings.roads)
        step_s = step_for(table.frame, table.interval_s, settings)
        if "interval_s" not in settings.given:
            flags["interval"] = f"{step_s}s"
            if "horizon_s" not in settings.given:
                flags["horizon"] = f"{min(settings.horizon_s, MAX_LEADS * step_s)}s"
        feed = FileFeed(table.frame, step_s, speed, on_roads)
    else:
        read_roads(str(flags.setdefault("roads", str(ROADS_FILE))))
        feed = RoadFeed(settings.timezone, speed)
    if "grace_s" not in settings.given:
        flags["grace"] = "1s"  # the default would be several intervals at this speed
    run(flags, feed, port, browser=not no_browser)
