"""The worker's process: its start, its end on a signal, and its watchdog."""

import faulthandler
import gc
import logging
import os
import signal
import sys
import threading
from concurrent.futures import Future, wait
from typing import NoReturn

from stream_app.errors import RoadcastError
from stream_app.observe.logs import setup_logging
from stream_app.observe.metrics import registry
from stream_app.observe.server import serve
from stream_app.observe.status import Status
from stream_app.pipeline import model_config
from stream_app.pipeline.alerts import Alerts
from stream_app.runtime import sources
from stream_app.runtime.faust_app import require_faust
from stream_app.runtime.worker import work
from stream_app.settings import Settings

log = logging.getLogger(__name__)
_STEP_S = 0.2
_SHUTDOWN_S = 7.0


def run(settings: Settings) -> NoReturn:
    setup_logging(settings)
    models = _check(settings)
    status, stopping, signals = Status(settings), threading.Event(), list[int]()
    if settings.metrics_port:
        serve(settings, registry(status), lambda: not status.stalled, lambda: status.ready)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    # Batches make many short-lived lists, and no cycles.
    gc.freeze()
    gc.set_threshold(100_000)
    ended = Future[None]()

    def run_worker() -> None:
        try:
            work(settings, models, status, stopping)
        except BaseException as error:
            ended.set_exception(error)
        else:
            ended.set_result(None)

    threading.Thread(target=run_worker, name="worker", daemon=True).start()
    while not signals and not wait([ended], _STEP_S).done:
        # Counted in steps, not by the clock: a process that was paused has not stalled.
        if status.unheard(_STEP_S) > settings.stall_timeout_s:
            _start_again(settings)
    stopping.set()
    status.joined = False
    if not wait([ended], _SHUTDOWN_S).done:
        log.warning("Ending without Kafka's answer. What was not committed will be read again.")
    _exit(ended.exception() if ended.done() else None)


def _check(settings: Settings) -> list[str]:
    """Refuse mistakes at once, whether or not Kafka is there. Returns the models in use."""
    require_faust()
    sources.refuse_own_topics(settings)
    Alerts(settings)
    return model_config.check(settings)


def _start_again(settings: Settings) -> NoReturn:
    """A stuck thread cannot be ended, but its process can be replaced."""
    log.error(
        "No progress for %d s. Starting again from the last commit.", settings.stall_timeout_s
    )
    if settings.log_format == "text":
        faulthandler.dump_traceback()
    os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


def _exit(error: BaseException | None) -> NoReturn:
    if isinstance(error, RoadcastError):
        print(f"roadcast: {error}", file=sys.stderr)
    elif error is not None:
        log.error("The worker cannot start.", exc_info=error)
    sys.stderr.flush()
    # A normal exit would wait for clients that are still calling a broker that is down.
    os._exit(0 if error is None else getattr(error, "exit_status", 1))
