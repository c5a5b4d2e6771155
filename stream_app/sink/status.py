"""The sink's metrics and probes."""

import time
from dataclasses import replace

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    ProcessCollector,
    disable_created_metrics,
)

from stream_app.observe.server import serve
from stream_app.settings import Settings

_PORT = 9465  # the default is the worker's, which often runs on the same machine


class SinkStatus:
    """Owns what the sink's loop tells the metrics server."""

    def __init__(self, settings: Settings) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.events = Counter(
            "roadcast_sink_events_total", "Events that were written.", registry=registry
        )
        self.skipped = Counter(
            "roadcast_sink_skipped_total", "Messages that were no events.", registry=registry
        )
        self.lost = Counter(
            "roadcast_sink_lost_messages_total", "Deleted before they were read.", registry=registry
        )
        self.lag = Gauge("roadcast_sink_lag_messages", "Messages to be read.", registry=registry)
        self.active = Gauge("roadcast_sink_active", "0 while it stands by.", registry=registry)
        ready = Gauge("roadcast_sink_ready", "1 while /readyz answers 200.", registry=registry)
        ready.set_function(self._is_ready)
        self.connected = False  # to both PostgreSQL and Kafka
        self._beat_s, self._patience_s = time.monotonic(), settings.stall_timeout_s
        if "metrics_port" not in settings.given:
            settings = replace(settings, metrics_port=_PORT)
        if settings.metrics_port:
            serve(settings, registry, self._is_alive, self._is_ready)

    def beat(self) -> None:
        self._beat_s = time.monotonic()

    def _is_alive(self) -> bool:
        return time.monotonic() - self._beat_s < self._patience_s

    def _is_ready(self) -> bool:
        return self.connected and self._is_alive()
