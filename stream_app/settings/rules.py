"""Tell of `[[sensors]]` rules that match no sensor, which are most often misspelt."""

import logging
from collections.abc import Iterable

from stream_app.settings.schema import Settings

log = logging.getLogger(__name__)
_SETTLE_S = 5.0


def unmatched(settings: Settings, sensor_ids: Iterable[str], whose: str = "the") -> list[str]:
    """A sentence for each rule that matches none of these sensors, if there are any."""
    ids = list(sensor_ids) if settings.rules else []
    return [
        f"[[sensors]] rule {number} (match = {', '.join(map(repr, rule.match))}) matches none of "
        f"{whose} {len(ids):,} sensors, such as {ids[0]!r}. Patterns use * and ?, and letter case "
        "counts."
        for number, rule in enumerate(settings.rules, 1)
        if ids and not any(map(rule.matches, ids))
    ]


class UnmatchedRules:
    """Owns a worker's one warning about its rules, which waits for the feed's first round."""

    def __init__(self) -> None:
        self._done, self._count, self._since_s = False, 0, 0.0

    def watch(self, settings: Settings, sensor_ids: Iterable[str], now_s: float) -> None:
        """Call it now and then. It warns once the number of sensors has stood still for a while."""
        if self._done or not settings.rules:
            return
        ids = list(sensor_ids)
        if len(ids) != self._count:
            self._count, self._since_s = len(ids), now_s
        elif ids and now_s - self._since_s >= _SETTLE_S:
            self._done = True
            if found := unmatched(settings, ids, "this worker's"):
                log.warning("%s", " ".join(found))
