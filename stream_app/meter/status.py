"""What the meter tells its operator: a log line for each change, metrics and probes."""

import logging
import re
import socket
import time
from http import HTTPStatus
from http.server import ThreadingHTTPServer
from threading import Thread

from prometheus_client import CollectorRegistry, Gauge, MetricsHandler

from stream_app.errors import UserError
from stream_app.events import Metering
from stream_app.settings import Settings

_log = logging.getLogger(__name__)
_STUCK_AFTER_S = 60  # on top of three periods: the first contact with Kafka can be slow


class Status:
    def __init__(self, settings: Settings, period_s: int) -> None:
        registry, labels = CollectorRegistry(), ["ramp_id"]
        self._rate = Gauge(
            "roadcast_meter_rate_vehicles_per_hour", "The rate advised.", labels, registry=registry
        )
        self._fallback = Gauge(
            "roadcast_meter_fallback", "1 with no forecast to trust.", labels, registry=registry
        )
        self._told: dict[str, str] = {}
        self._patience_s = 3 * period_s + _STUCK_AFTER_S
        self._advised_s, self._connected = time.monotonic(), False
        # The default port is the worker's, which often runs on the same machine.
        if "metrics_port" in settings.given and settings.metrics_port:
            self._serve(settings, registry)

    def note(self, advice: Metering, *, connected: bool) -> None:
        fallback = advice.mode == "fallback"
        self._rate.labels(advice.ramp_id).set(advice.rate_veh_h)
        self._fallback.labels(advice.ramp_id).set(fallback)
        self._advised_s, self._connected = time.monotonic(), connected
        news = re.sub(r"\d", "", advice.reason) if fallback else advice.mode
        if self._told.get(advice.ramp_id) != news:
            self._told[advice.ramp_id] = news
            # Not a warning: those are thinned out, and each ramp's reason must show.
            _log.info(
                "%s: %s, %.0f veh/h. %s",
                *(advice.ramp_id, advice.mode, advice.rate_veh_h, advice.reason),
            )

    def _probe(self, path: str) -> HTTPStatus:
        alive = time.monotonic() - self._advised_s < self._patience_s
        answers = {"/healthz": alive, "/readyz": alive and self._connected}
        if path not in answers:
            return HTTPStatus.NOT_FOUND
        return HTTPStatus.OK if answers[path] else HTTPStatus.SERVICE_UNAVAILABLE

    def _serve(self, settings: Settings, metrics: CollectorRegistry) -> None:
        probe = self._probe

        class Handler(MetricsHandler):
            registry, timeout = metrics, 10

            def do_GET(self) -> None:
                if (path := self.path.partition("?")[0]) == "/metrics":
                    super().do_GET()
                else:
                    self.send_response(probe(path))
                    self.end_headers()

        class Server(ThreadingHTTPServer):
            address_family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET

            def handle_error(self, *_: object) -> None:
                _log.debug("A request to the metrics port failed.", exc_info=True)

        try:
            server = Server((settings.host, settings.metrics_port), Handler)
        except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
            raise UserError(
                f"Cannot serve metrics on {settings.host}:{settings.metrics_port}: "
                f"{getattr(error, 'strerror', error)}. Check --host and --metrics-port."
            ) from None
        Thread(target=server.serve_forever, daemon=True).start()
