"""What the meter tells its operator: a log line for each change, metrics and probes."""

import logging
import re
import time
from dataclasses import replace

from prometheus_client import CollectorRegistry, Gauge

from stream_app.errors import UserError
from stream_app.events import Metering
from stream_app.observe.server import serve
from stream_app.settings import Settings

_log = logging.getLogger(__name__)
DEFAULT_METRICS_PORT = 9466  # not the worker's, which often runs on the same machine
_STUCK_AFTER_S = 60  # on top of three periods: the first contact with Kafka can be slow


class MeterStatus:
    """Owns the meter's metrics and probes, and what was last logged of each ramp."""

    def __init__(self, settings: Settings, period_s: int) -> None:
        registry, labels = CollectorRegistry(), ["ramp_id"]
        self._rate = Gauge(
            "roadcast_meter_rate_vehicles_per_hour", "The rate advised.", labels, registry=registry
        )
        self._fallback = Gauge(
            "roadcast_meter_fallback", "1 with no forecast to trust.", labels, registry=registry
        )
        self._blocked = Gauge(
            "roadcast_meter_blocked",
            "1 while the motorway blocks the ramp.",
            labels,
            registry=registry,
        )
        self._told: dict[str, str] = {}
        self._patience_s = 3 * period_s + _STUCK_AFTER_S
        self._advised_s, self._connected = time.monotonic(), False
        asked = "metrics_port" in settings.given
        port = settings.metrics_port if asked else DEFAULT_METRICS_PORT
        try:
            if port:
                serve(replace(settings, metrics_port=port), registry, self._alive, self._ready)
        except UserError as error:
            if asked:
                raise
            _log.warning("%s The meter runs without them.", error)

    def note(self, advice: Metering, *, connected: bool) -> None:
        fallback = advice.mode == "fallback"
        self._rate.labels(advice.ramp_id).set(advice.rate_veh_h)
        self._fallback.labels(advice.ramp_id).set(fallback)
        if isinstance(advice.blocked, bool):
            self._blocked.labels(advice.ramp_id).set(advice.blocked)
        self._advised_s, self._connected = time.monotonic(), connected
        news = re.sub(r"\d", "", advice.reason) if fallback else advice.mode
        news += " blocked" * bool(advice.blocked)
        if self._told.get(advice.ramp_id) != news:
            self._told[advice.ramp_id] = news
            # Not a warning: those are thinned out, and each ramp's reason must show.
            _log.info(
                "%s: %s, %.0f veh/h. %s",
                *(advice.ramp_id, advice.mode, advice.rate_veh_h, advice.reason),
            )

    def _ready(self) -> bool:
        return self._alive() and self._connected

    def _alive(self) -> bool:
        return time.monotonic() - self._advised_s < self._patience_s
