"""How many messages the workers have rejected lately, and why."""

from collections import Counter
from typing import Any

from stream_app.events import Rejected

WINDOW_S = 3600
_LONGEST_TEXT = 300


class RecentRejections:
    """Counts by minute and reason, so that a flood takes no more room than a trickle."""

    def __init__(self) -> None:
        self._by_minute: dict[int, Counter[str]] = {}
        self._latest: Rejected | None = None
        self._latest_s = 0.0

    def add(self, event: Rejected, heard_s: float) -> None:
        if heard_s >= self._latest_s:
            self._latest, self._latest_s = event, heard_s
        minute = int(heard_s // 60)
        if minute not in self._by_minute:
            self._by_minute = self._within_window(self._latest_s) | {minute: Counter()}
        self._by_minute[minute][event.reason] += 1

    def summary(self, now_s: float) -> dict[str, Any] | None:
        """None if there were none in the last hour."""
        reasons = sum(self._within_window(now_s).values(), Counter[str]())
        if not (reasons and self._latest):
            return None
        return {
            "reasons": reasons.most_common(),
            "latest_s": self._latest_s,
            "sensor_id": (self._latest.sensor_id or "")[:_LONGEST_TEXT],
            "detail": self._latest.detail[:_LONGEST_TEXT],
        }

    def _within_window(self, now_s: float) -> dict[int, Counter[str]]:
        first = (now_s - WINDOW_S) // 60
        return {minute: counts for minute, counts in self._by_minute.items() if minute > first}
