"""The worker's process: its start, its end on a signal, and its watchdog."""

import faulthandler
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from functools import partial
from typing import NoReturn

from stream_app.errors import RoadcastError
from stream_app.observe.logs import setup_logging
from stream_app.observe.metrics import registry
from stream_app.observe.server import serve
from stream_app.pipeline import model_config
from stream_app.runtime.topology import Topology
from stream_app.runtime.worker import work
from stream_app.settings import Settings

log = logging.getLogger(__name__)
_STEP_S = 0.2
_SHUTDOWN_S = 7.0
_RETRY_S = 30.0


def run(settings: Settings, build: Callable[[Settings], Sequence[Topology]]) -> NoReturn:
    """The first topology is the service. Health and the watchdog do not wait for the others."""
    setup_logging(settings)
    # Mistakes are refused at once, whether or not Kafka is there.
    compile_kernels = partial(
        model_config.compile_kernels, model_config.check(settings), settings.with_speeds
    )
    service, *others = build(settings)
    status, stopping, signals = service.status, threading.Event(), list[int]()
    if settings.metrics_port:
        serve(settings, registry(status), lambda: not status.stalled, lambda: status.ready)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    # Batches make many short-lived lists, and no cycles.
    gc.freeze()
    gc.set_threshold(100_000)
    ended = [_in_thread(partial(work, settings, service, stopping, compile_kernels))]
    ended += [_in_thread(partial(_work_beside, settings, other, stopping)) for other in others]
    while not signals and not wait(ended, _STEP_S, FIRST_EXCEPTION).done:
        # Counted in steps, not by the clock: a process that was paused has not stalled.
        if status.unheard(_STEP_S) > settings.stall_timeout_s:
            _start_again(settings)
    stopping.set()
    status.joined = False
    if wait(ended, _SHUTDOWN_S).not_done:
        log.warning("Ending without the last commit. What was not committed will be read again.")
    _exit(next(filter(None, (future.exception() for future in ended if future.done())), None))


def _in_thread(call: Callable[[], None]) -> Future[None]:
    ended = Future[None]()

    def run_call() -> None:
        try:
            call()
        except BaseException as error:
            ended.set_exception(error)
        else:
            ended.set_result(None)

    threading.Thread(target=run_call, name="worker", daemon=True).start()
    return ended


def _work_beside(settings: Settings, topology: Topology, stopping: threading.Event) -> None:
    """Once it has started, nothing that goes wrong with it ends the service."""
    while not stopping.is_set():
        try:
            work(settings, topology, stopping)
        except RoadcastError as error:
            if not topology.status.last_restore_s:
                raise
            log.error("The agents of --agents have stopped, and will try again: %s", error)
            stopping.wait(_RETRY_S)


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
