"""Start the page's server and its updater, and stop them."""

import asyncio
import logging
import os
import signal
import socket
from collections.abc import Sequence
from contextlib import closing, suppress

from aiohttp import web
from aiohttp.http import HttpProcessingError

from stream_app.errors import UserError
from stream_app.observe.logs import setup_logging
from stream_app.roads.layout import RoadLayout
from stream_app.settings import Settings
from stream_app.web.app import create
from stream_app.web.network import Network
from stream_app.web.options import PageOptions
from stream_app.web.updater import Updater

log = logging.getLogger(__name__)


def serve(
    settings: Settings, port: int, allowed_hosts: Sequence[str], options: PageOptions
) -> None:
    setup_logging(settings)
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    network = Network(settings.max_sensors, _read_layout(settings.roads).sites)
    with (
        _listen(settings.host, port) as listener,
        closing(Updater(network, settings)) as updater,
    ):
        names = ["localhost", settings.host, *allowed_hosts]
        app = create(network, updater, settings, options, names)
        asyncio.run(_run(app, listener, updater))


def _read_layout(path: str) -> RoadLayout:
    if not path:
        return RoadLayout()
    from stream_app.formats.roads_file import read_roads  # loads polars, which takes a while

    layout = read_roads(path)
    for warning in layout.warnings:
        log.warning("%s", warning)
    return layout


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A malformed request has had its answer, and deserves no traceback."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else "No such address"
        raise UserError(
            f"Cannot listen on {host} port {port}: {cause}. Choose another --port or --host."
        ) from None


async def _run(app: web.Application, listener: socket.socket, updater: Updater) -> None:
    stop = asyncio.Event()
    with suppress(NotImplementedError):  # on Windows, Ctrl-C cancels this task instead
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=2)
    await runner.setup()
    try:
        site = web.SockSite(runner, listener)
        await site.start()
        log.info("Live page: %s/", site.name.rstrip("/"))
        tasks = map(asyncio.create_task, (stop.wait(), updater.run()))
        done, _ = await asyncio.wait(list(tasks), return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()  # a page whose updater has died must not go on serving old numbers
    finally:
        await runner.cleanup()
