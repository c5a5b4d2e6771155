"""Serve /metrics, /healthz and /readyz, for the worker and the meter."""

import errno
import logging
import socket
from collections.abc import Callable
from http.server import ThreadingHTTPServer
from threading import Thread

from prometheus_client import CollectorRegistry, MetricsHandler

from stream_app.errors import UserError
from stream_app.settings import Settings

log = logging.getLogger(__name__)
Probe = Callable[[], bool]


def serve(settings: Settings, metrics: CollectorRegistry, healthy: Probe, ready: Probe) -> None:
    probes = {"/healthz": healthy, "/readyz": ready}

    class Handler(MetricsHandler):
        registry, timeout = metrics, 10

        def do_GET(self) -> None:
            if (path := self.path.partition("?")[0]) == "/metrics":
                super().do_GET()
                return
            status = 404 if path not in probes else 200 if probes[path]() else 503
            self.send_response(status)
            self.send_header("Content-Type", "text/plain")
            self.end_headers()
            self.wfile.write(f"{self.responses[status][0]}\n".encode())

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET

        def handle_error(self, *_: object) -> None:
            log.debug("A request to the metrics port failed.", exc_info=True)

    try:
        server = Server((settings.host, settings.metrics_port), Handler)
    except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
        if getattr(error, "errno", None) != errno.EADDRINUSE or "metrics_port" in settings.given:
            raise UserError(
                f"Cannot serve metrics on {settings.host}:{settings.metrics_port}: "
                f"{getattr(error, 'strerror', error)}. Check --host and --metrics-port."
            ) from None
        server = Server((settings.host, 0), Handler)  # a second worker on this machine
    log.info("Metrics are at http://%s:%d/metrics", settings.host, server.server_port)
    Thread(target=server.serve_forever, name="metrics", daemon=True).start()
