"""A partition of a table whose values are small enough to be written at every change."""

from collections.abc import Callable

from stream_app.state.records import Record


class KeyValues:
    """Owns the encoded keys and values, which are exactly the records of its changelog."""

    def __init__(self) -> None:
        self.stored: dict[bytes, bytes] = {}
        self.faults, self.isolate_sensors = 0, False
        self.format_1_offsets: dict[str, int] = {}
        self._changes: dict[bytes, bytes | None] = {}

    @property
    def changed(self) -> bool:
        return bool(self._changes)

    def put(self, key: bytes, value: bytes | None) -> None:
        """None deletes the key."""
        self._changes[key] = value
        self.restore(key, value)

    def take_changes(self, spare_bytes: float = 0) -> list[Record]:
        changes, self._changes = self._changes, {}
        return list(changes.items())

    def restore(self, key: bytes, value: bytes | None) -> None:
        if value is None:
            self.stored.pop(key, None)
        else:
            self.stored[key] = value

    def finish_restore(self, beat: Callable[[], None]) -> None:
        """There is no journal to replay."""

    def belongs_to(self, partition: int, partitions: int) -> bool:
        return True
