"""Serve /metrics, /healthz and /readyz."""

import errno
import logging
import socket
import threading
from collections.abc import Iterable
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, make_server

from prometheus_client import (
    CollectorRegistry,
    ProcessCollector,
    disable_created_metrics,
    make_wsgi_app,
)
from prometheus_client.exposition import ThreadingWSGIServer

from stream_app.errors import UserError
from stream_app.observe.metrics import Metrics
from stream_app.observe.status import Status
from stream_app.settings import Settings

log = logging.getLogger(__name__)


class _Handler(WSGIRequestHandler):
    timeout = 10

    def log_message(self, format: str, *args: Any) -> None:
        """Probes would fill the log."""


class _Server(ThreadingWSGIServer):
    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("A request to the metrics port failed.", exc_info=True)


class _Server6(_Server):
    address_family = socket.AF_INET6


def start(settings: Settings, status: Status) -> None:
    if not settings.metrics_port:
        return
    disable_created_metrics()  # type: ignore[no-untyped-call]
    registry = CollectorRegistry()
    registry.register(Metrics(status))
    ProcessCollector(registry=registry)
    metrics = make_wsgi_app(registry)

    def app(environ: dict[str, Any], respond: Any) -> Iterable[bytes]:
        if environ["PATH_INFO"] == "/metrics":
            page: Iterable[bytes] = metrics(environ, respond)
            return page
        code, text = _probe(environ["PATH_INFO"], status)
        respond(code, [("Content-Type", "text/plain; charset=utf-8")])
        return [f"{text}\n".encode()]

    server = _listen(settings, settings.metrics_port, app)
    log.info("Metrics are at http://%s:%d/metrics", settings.host, server.server_port)
    threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()


def _probe(path: str, status: Status) -> tuple[str, str]:
    if path not in ("/healthz", "/readyz"):
        return "404 Not Found", "Try /metrics, /healthz or /readyz."
    if status.stalled:
        return "503 Service Unavailable", "stalled"
    if path == "/readyz" and not status.ready:
        return "503 Service Unavailable", "waiting for Kafka, joining the group or restoring"
    return "200 OK", "ok"


def _listen(settings: Settings, port: int, app: Any) -> _Server:
    kind = _Server6 if ":" in settings.host else _Server
    try:
        return make_server(settings.host, port, app, kind, _Handler)
    except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
        taken = getattr(error, "errno", None) == errno.EADDRINUSE
        if taken and port and "metrics_port" not in settings.given:
            return _listen(settings, 0, app)  # a second worker on this machine
        raise UserError(
            f"Cannot serve metrics on {settings.host}:{port}: {getattr(error, 'strerror', error)}. "
            "Check --host and --metrics-port, or turn them off with --metrics-port 0."
        ) from None
