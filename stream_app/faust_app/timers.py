"""The functions of `@app.timer`, and when each is due."""

import time
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

_MAX_PAUSE_S = 30.0


@dataclass
class Timer:
    """Owns one function's schedule. A run that is missed is not made up for."""

    function: Callable[..., Coroutine[Any, Any, Any]]
    interval_s: float
    on_leader: bool = False
    most_of_the_time: float = 1.0  # for one that walks over every sensor
    due_s: float = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        started_s = time.monotonic()
        try:
            yield
        finally:
            pause_s = min((time.monotonic() - started_s) / self.most_of_the_time, _MAX_PAUSE_S)
            self.due_s = started_s + max(self.interval_s, pause_s)

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self.due_s
