"""Tell a sensor that has stopped from one whose readings are waiting somewhere in Kafka."""

import time
from collections.abc import Mapping

from stream_app.runtime.topology import Progress


class Suspects:
    """Owns the time since which each sensor has looked silent. A timer calls `confirmed`."""

    def __init__(self) -> None:
        self._since_s: dict[tuple[str, int], float] = {}

    def confirmed(self, suspects: Mapping[str, int], progress: Progress) -> dict[str, int]:
        """Those that still look the same, now that all that was written by then is handled."""
        now_s, earlier = time.time(), self._since_s
        self._since_s = {suspect: earlier.get(suspect, now_s) for suspect in suspects.items()}
        return dict(s for s, since_s in self._since_s.items() if since_s < progress.handled_until_s)
