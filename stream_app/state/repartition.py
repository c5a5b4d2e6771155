"""Share changelog records out among another number of partitions, without running any model."""

from collections import Counter
from collections.abc import Callable, Iterator

import msgspec

from stream_app.kafka.offsets import TP
from stream_app.kafka.routing import owner, task_of
from stream_app.kafka.topics import Topics
from stream_app.pipeline.activity import Activity
from stream_app.pipeline.scores import Scores
from stream_app.state import records
from stream_app.state.alert_shard import decode_scores
from stream_app.state.archive import TableName
from stream_app.state.parts import Parts
from stream_app.state.records import FORMAT, Header, Position, Snapshot, pack
from stream_app.state.road_shard import RoadEntry, decode_road_entry
from stream_app.state.sensor_shard import Entry, Shared, decode_entry, decode_sensor

Placed = tuple[TableName, int, bytes, bytes]  # table, partition, key, value
_ENTRY_DECODERS: dict[TableName, Callable[[bytes], Entry | Scores | RoadEntry]] = {
    "sensors": decode_entry,
    "alerts": decode_scores,
    "roads": decode_road_entry,
}


class Repartition:
    """Owns what the partitions of an export have in common. `add` each, then call `finish`."""

    def __init__(self, partitions: int, prefix: str = "") -> None:
        self.sensors = 0
        self._partitions, self._topics = partitions, Topics(prefix)
        self._settings: bytes | None = None
        self._entries: Counter[tuple[TableName, int]] = Counter()
        self._shared: Shared | None = None
        self._activity = Activity()
        self._tables: set[TableName] = set()

    def add(self, table: TableName, found: dict[bytes, bytes]) -> Iterator[Placed]:
        self._tables.add(table)
        for _, partition, key, value in self._add(table, dict(Parts().joined(dict(found)))):
            records_of = Parts().split([(key, value)]) if table == "roads" else [(key, value)]
            yield from ((table, partition, k, part or b"") for k, part in records_of)

    def _add(self, table: TableName, found: dict[bytes, bytes]) -> Iterator[Placed]:
        if records.HEADER in found:
            records.require_known(records.version_of(found[records.HEADER]), "The state")
        age_s = self._merge_shared(table, found.get(records.SHARED))
        self._settings = found.get(records.SETTINGS, self._settings)
        covered: dict[str, int] = {}
        for key, value in found.items():
            if key.startswith(records.OFFSET):
                at = msgspec.msgpack.decode(value, type=Position)
                # Only its id shows that a topic is the same one where the state is imported.
                if at.topic_id:
                    tp, spread = TP(at.topic, at.partition), at.topic != self._topics.readings
                    yield table, task_of(tp, self._partitions, spread), key, value
            elif key.startswith(records.SENSOR):
                sensor_id = key.removeprefix(records.SENSOR).decode()
                snapshot = Snapshot.read(value, sensor_id)
                covered[sensor_id], state = snapshot.next_entry, snapshot.state
                if table == "sensors":  # each partition counts its age from its own start
                    saved = decode_sensor(state)
                    saved.seen_at_age_s -= age_s
                    state = pack(saved)
                yield table, owner(sensor_id, self._partitions), key, Snapshot.write(0, state)
        present = set(covered)
        for number, value in records.journal_of(found).items():
            entry = _ENTRY_DECODERS[table](value)
            homes = {
                name: owner(name, self._partitions)
                for name in (*entry.sensor_ids, *entry.removed)
                if covered.get(name, 0) <= number
            }
            present.update(homes)
            present.difference_update(homes.keys() & entry.removed)
            for home in set(homes.values()):
                part = entry.only({name for name, p in homes.items() if p == home}.__contains__)
                yield table, home, records.entry_key(self._entries[table, home]), pack(part)
                self._entries[table, home] += 1
        self.sensors += len(present) if table == "sensors" else 0

    def finish(self) -> Iterator[Placed]:
        shared: dict[TableName, object] = {"sensors": self._shared, "alerts": self._activity}
        if "roads" in self._tables:
            shared["roads"] = None
        for table, common in shared.items():
            for partition in range(self._partitions):
                if common is not None:
                    yield table, partition, records.SHARED, pack(common)
                header = Header(FORMAT, 0, self._entries[table, partition], {})
                yield table, partition, records.HEADER, pack(header)
        for partition in range(self._partitions):
            yield "sensors", partition, records.PARTITIONS, pack(self._partitions)
            if self._settings:
                yield "sensors", partition, records.SETTINGS, self._settings

    def _merge_shared(self, table: TableName, value: bytes | None) -> int:
        """Returns the partition's age."""
        if value is None:
            return 0
        if table == "alerts":
            for span in msgspec.msgpack.decode(value, type=Activity).spans:
                self._activity.add(span)
            return 0
        shared = msgspec.msgpack.decode(value, type=Shared)
        newest_s = max(shared.newest_s, (self._shared or shared).newest_s)
        self._shared = Shared(shared.interval_s, newest_s, 0, shared.interval_was_found)
        return shared.age_s
