"""One partition of a table: its sensors in memory, and snapshots plus a journal in the changelog.

A snapshot is too large to write at every reading. So each batch of input is journalled, and each
reading earns some bytes towards snapshots, which go to the sensor that has waited longest. Journal
entries that every snapshot covers are deleted. A restore loads the snapshots and replays the rest.
"""

import logging
from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from math import inf
from typing import Any

import msgspec

from forecasters.bank import NewerStateError
from stream_app.errors import UserError
from stream_app.kafka.routing import owner
from stream_app.state import records
from stream_app.state.records import FORMAT, Header, Record, Snapshot, pack

log = logging.getLogger(__name__)


class Shard(Mapping[str, Any]):
    """Owns one partition's journal and the turns of its snapshots. It maps ids to their state.

    A subclass journals each step as it takes it. The task calls `take_changes` at each checkpoint,
    and `restore` for every record of the changelog, then `finish_restore`, when it is assigned.
    """

    snapshot_bytes_a_reading: int
    __hash__, __eq__ = object.__hash__, object.__eq__

    def __init__(self, name: str) -> None:
        self.name = name
        # Step the sensors one by one, which is slow, so that a fault stays with its own.
        self.isolate_sensors = False
        self.format_1_offsets: dict[str, int] = {}
        self.faults = 0
        self._first_entry = self._next_entry = 0
        self._due_bytes = self._deferred_bytes = 0.0  # of snapshots
        self._waiting: OrderedDict[str, int] = OrderedDict()  # first entry since the snapshot
        self._changes: list[Record] = []
        self._written_shared = b""
        self._shared_changed = False  # by a step that needs no journal entry
        # Only while restoring:
        self._covered: dict[str, int] = {}
        self._entries: dict[bytes, bytes] = {}
        self._problems: dict[bytes, tuple[bytes, Exception]] = {}

    @abstractmethod
    def _save(self, sensor_id: str) -> bytes: ...

    @abstractmethod
    def _load(self, sensor_id: str, state: bytes) -> None: ...

    @abstractmethod
    def _drop(self, sensor_id: str) -> None: ...

    @abstractmethod
    def _save_shared(self) -> bytes: ...

    @abstractmethod
    def _load_shared(self, value: bytes) -> None: ...

    @abstractmethod
    def _replay(self, entry: bytes, due: Callable[[str], bool]) -> None:
        """Redo an entry for the sensors that are `due`, and `_mark` them."""

    @property
    def changed(self) -> bool:
        return bool(self._changes or self._shared_changed or self._deferred_bytes)

    def belongs_to(self, partition: int, partitions: int) -> bool:
        return all(owner(name, partitions) == partition for name in self)

    def take_changes(self, spare_bytes: float = inf) -> list[Record]:
        """What to write, in the transaction that holds the events of these changes.

        A third of the new credit is spent at once, and the rest only up to `spare_bytes`. So most
        of a burst's snapshots wait until its forecasts are out.
        """
        self._due_bytes += min(spare_bytes, self._deferred_bytes)
        self._deferred_bytes -= min(spare_bytes, self._deferred_bytes)
        while self._waiting and self._due_bytes > 0:
            self._due_bytes -= self._snapshot(next(iter(self._waiting)))
        if not self._waiting:
            self._due_bytes, self._deferred_bytes = min(self._due_bytes, 0), 0
        needed = next(iter(self._waiting.values()), self._next_entry)
        changes, self._changes = self._changes, []
        changes += [(records.entry_key(n), None) for n in range(self._first_entry, needed)]
        self._first_entry = needed
        if (shared := self._save_shared()) != self._written_shared:
            changes.append((records.SHARED, shared))
            self._written_shared = shared
        self._shared_changed = False
        header = Header(FORMAT, self._first_entry, self._next_entry, {})
        return [*changes, (records.HEADER, pack(header))]

    def as_records(self) -> dict[bytes, bytes]:
        """A changelog of snapshots alone, for a shard that is stepped without a journal."""
        found = {records.SENSOR + n.encode(): Snapshot.write(0, self._save(n)) for n in self}
        if shared := self._save_shared():
            found[records.SHARED] = shared
        return found | {records.HEADER: pack(Header(FORMAT, 0, 0, {}))}

    def _journal(self, entry: bytes, stepped: list[str], removed: Iterable[str] = ()) -> None:
        self._changes.append((records.entry_key(self._next_entry), entry))
        self._changes += [(records.SENSOR + name.encode(), None) for name in removed]
        credit_bytes = self.snapshot_bytes_a_reading * len(stepped)
        self._due_bytes += credit_bytes / 3
        self._deferred_bytes += credit_bytes * 2 / 3
        self._mark(stepped, removed)
        self._next_entry += 1

    def _mark(self, stepped: Iterable[str], removed: Iterable[str] = ()) -> None:
        waiting, entry = self._waiting, self._next_entry
        for sensor_id in stepped:
            if sensor_id not in waiting:
                waiting[sensor_id] = entry
        for sensor_id in removed:
            waiting.pop(sensor_id, None)

    def _snapshot(self, sensor_id: str) -> int:
        value = Snapshot.write(self._next_entry, self._save(sensor_id))
        self._changes.append((records.SENSOR + sensor_id.encode(), value))
        self._waiting.pop(sensor_id, None)
        return len(value)

    def _report_fault(self, sensor_id: str, error: Exception) -> None:
        self.faults += 1
        log.error("Sensor %r starts afresh after a fault in %s: %r", sensor_id, self.name, error)

    def restore(self, key: bytes, value: bytes | None) -> None:
        """Take the changelog's next record. A bad one may yet be replaced, so nothing is raised."""
        self._problems.pop(key, None)
        try:
            if key.startswith(records.SENSOR):
                self._restore_sensor(key.removeprefix(records.SENSOR).decode(), value)
            elif value is None:
                self._entries.pop(key, None)
            elif key.startswith(records.JOURNAL):
                self._entries[key] = value
            elif key == records.SHARED:
                self._load_shared(value)
                self._written_shared = value
            elif key == records.HEADER:
                records.require_known(records.version_of(value), f"The state in {self.name}")
                header = msgspec.msgpack.decode(value, type=Header)
                self._first_entry, self.format_1_offsets = header.first_entry, header.offsets
                self._next_entry = header.next_entry
        except Exception as error:
            self._problems[key] = value or b"", error.with_traceback(None)

    def _restore_sensor(self, sensor_id: str, value: bytes | None) -> None:
        self._drop(sensor_id)
        self._covered.pop(sensor_id, None)
        if value is not None:
            snapshot = Snapshot.read(value, sensor_id)
            self._load(sensor_id, snapshot.state)
            self._covered[sensor_id] = snapshot.next_entry

    def finish_restore(self, beat: Callable[[], None] = lambda: None) -> None:
        """Replay the journal. Raises UserError for state that these settings must not touch."""
        for _, error in self._problems.values():
            if isinstance(error, UserError):
                raise error
            if isinstance(error, NewerStateError):
                raise UserError(f"{self.name}: {error}")
        entries, covered = records.journal_of(self._entries), self._covered
        # The header says the same, unless it is among the damaged.
        end = max(self._next_entry, max(entries, default=-1) + 1, *covered.values())
        self._first_entry = min(entries, default=end)
        for self._next_entry in sorted(entries):
            try:
                self._replay(
                    entries[self._next_entry], lambda name: covered.get(name, 0) <= self._next_entry
                )
            except msgspec.MsgspecError as error:
                self._problems[records.entry_key(self._next_entry)] = (
                    entries[self._next_entry],
                    error,
                )
            beat()
        self._next_entry = end
        for key, (value, problem) in self._problems.items():
            self.faults += 1
            log.error("Cannot read %r in %s; it is set aside: %s", key, self.name, problem)
            self._changes[:0] = [(records.DAMAGED + key, value), (key, None)]
        self._covered, self._entries, self._problems = {}, {}, {}
