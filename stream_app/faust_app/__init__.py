"""Faust's app, agents, streams, topics and tables, on roadcast's runtime.

This package alone knows Faust's internals. Faust's own consumer, producer and recovery lose and
repeat messages under faults (docs/architecture.md), so they are never started.
"""

from stream_app.faust_app.app import App
from stream_app.faust_app.streams import Stream
from stream_app.runtime.topology import Progress

__all__ = ["App", "Progress", "Stream"]
