"""What the meter tells its operator: a log line for each change, metrics and probes."""

import logging
import re
import time

from prometheus_client import CollectorRegistry, Gauge

from stream_app.events import Metering
from stream_app.observe.server import serve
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
            serve(settings, registry, self._alive, lambda: self._alive() and self._connected)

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

    def _alive(self) -> bool:
        return time.monotonic() - self._advised_s < self._patience_s
