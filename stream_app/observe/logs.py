"""Log lines on standard error, as text or JSON, that stay readable in an outage."""

import json
import logging
import re
import time
from datetime import UTC, datetime

from stream_app.settings import Settings

_QUIET_S = 30.0
_VARYING = re.compile(r"\d+")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


class _Repeats(logging.Filter):
    """Let each kind of warning through once in a while, and say how many were held back."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: dict[str, tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        # Our own lines are alike by their template; the Kafka client's all share one.
        text = record.getMessage() if record.name == "kafka" else str(record.msg)
        kind, now = _VARYING.sub("", text)[:120], time.monotonic()
        shown_at, held = self._seen.get(kind, (-_QUIET_S, 0))
        if now - shown_at < _QUIET_S:
            self._seen[kind] = shown_at, held + 1
            return False
        if len(self._seen) > 1000:
            self._seen.clear()
        self._seen[kind] = now, 0
        record.held_back = held
        return True


class _Lines(logging.Formatter):
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._json = settings.log_format == "json"
        self._redacted = settings.redacted

    def format(self, record: logging.LogRecord) -> str:
        message = self._redacted(record.getMessage())
        if held := getattr(record, "held_back", 0):
            message += f" (and {held} more like it)"
        trace = self._redacted(self.formatException(record.exc_info)) if record.exc_info else ""
        at = f"{datetime.fromtimestamp(record.created, UTC):%Y-%m-%dT%H:%M:%S.%f}"[:-3] + "Z"
        level = record.levelname.lower()
        if self._json:
            line = {"time": at, "level": level, "logger": record.name, "message": message}
            return json.dumps(line | ({"traceback": trace} if trace else {}))
        return f"{at} {level:<7} {_CONTROL.sub(' ', message)}\n{trace}".rstrip()


def setup_logging(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Lines(settings))
    handler.addFilter(_Repeats())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("stream_app").setLevel(logging.INFO)
    logging.captureWarnings(True)
