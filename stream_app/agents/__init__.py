"""What the agents of `stream_app.app` do, in plain code that needs neither Faust nor a broker."""

from typing import Protocol


class Count(Protocol):
    """Adds to a counter of the metrics, once the transaction has been committed."""

    def __call__(self, name: str, amount: int = 1, label: str = "") -> None: ...
