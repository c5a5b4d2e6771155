"""Faust's table in two kinds: roadcast's own by sensor, and the users' by any key."""

import logging
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from typing import Any, Generic, TypeVar

import faust

from stream_app.faust_app import unit_of_work, values
from stream_app.faust_app.refusals import refuse, without
from stream_app.kafka.routing import owner
from stream_app.settings import Settings
from stream_app.state.key_values import KeyValues
from stream_app.state.shard import Shard

log = logging.getLogger(__name__)
S = TypeVar("S", bound=Shard)
NOT_FOR_USERS = (
    "reading roadcast's own tables from agents of --agents",
    "Another worker may hold them. Keep what you need of the events in a Table of your own.",
)


@without(
    "Table",
    {
        "tumbling hopping using_window": "Put the window's start in the key, and drop old keys "
        "from an @app.timer.",
        "on_recover on_window_close join left_join inner_join outer_join": "",
    },
)
class _RuntimeTable(faust.Table[Any, Any]):
    """A table whose changelog the runtime writes and restores, from what `data` has changed."""

    app: Any

    def _new_store(self) -> Any:
        raise NotImplementedError

    def _do_nothing(self, *_: Any, **__: Any) -> None: ...

    on_key_get = on_key_set = on_key_del = on_clear = _do_nothing


class ShardedTable(_RuntimeTable, Generic[S]):
    """Maps each sensor's id to its state. Agents step a whole partition at once, by `shards`."""

    may_be_carried = True

    def __init__(
        self,
        app: Any,
        shard: Callable[[Settings, str], S],
        when: Callable[[Settings], bool],
        **rest: Any,
    ) -> None:
        super().__init__(app, **rest)
        self.when, self._shard = when, shard
        self.shards: dict[int, S] = {}

    def new_shard(self, label: str) -> S:
        return self._shard(self.app.settings, label)

    def _new_store(self) -> Any:
        return _ByOwner(self)


class _ByOwner(Mapping[str, Any]):
    def __init__(self, table: ShardedTable[Any]) -> None:
        self._table = table

    @property
    def _shards(self) -> Mapping[int, Shard]:
        if unit_of_work.is_open():
            refuse(*NOT_FOR_USERS)
        return self._table.shards

    def __getitem__(self, name: str) -> Any:
        if (shard := self._shards.get(owner(name, self._table.app.settings.partitions))) is None:
            raise KeyError(name)
        return shard[name]

    def __iter__(self) -> Iterator[str]:
        return (name for shard in self._shards.values() for name in shard)

    def __len__(self) -> int:
        return sum(map(len, self._shards.values()))


class Table(_RuntimeTable):
    """A user's table. What an event writes takes effect when its agent has got through it."""

    may_be_carried = False

    def __init__(self, app: Any, **options: Any) -> None:
        super().__init__(app, **options)
        self.shards: dict[int, KeyValues] = {}

    def new_shard(self, label: str) -> KeyValues:
        return KeyValues()

    def _new_store(self) -> Any:
        return _InUnitOfWork(self)

    def __missing__(self, key: Any) -> Any:
        """Unlike in Faust, `table[key].append(...)` is kept."""
        if self.default is None:
            raise KeyError(key)
        return self.data.default(key, self.default)  # type: ignore[attr-defined]


class _InUnitOfWork(MutableMapping[Any, Any]):
    """A table's keys in all of this worker's partitions, as the event at hand has left them."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def _cell(self, key: Any) -> unit_of_work.Cell:
        unit, encoded = unit_of_work.current(), values.encode(key)
        cells = unit.cells.setdefault(self._table.name, {})
        if encoded not in cells:
            cells[encoded] = unit_of_work.Cell(self._home(key, encoded, unit.partition), encoded)
        return cells[encoded]

    def _home(self, key: Any, encoded: bytes, partition: int | None) -> KeyValues | None:
        """The shard that has the key, else the event's. A timer goes by the key, as Kafka does."""
        shards = self._table.shards
        if partition is not None and encoded in shards[partition].stored:
            return shards[partition]
        if (found := next((s for s in shards.values() if encoded in s.stored), None)) is not None:
            if partition is not None:
                log.warning(
                    "Key %r of the table %s is used by events of several partitions. With more "
                    "than one worker, each would have its own value: use group_by.",
                    key, self._table.name,
                )  # fmt: skip
            return found
        if partition is None:
            text = key if isinstance(key, str) else encoded.decode()
            partition = owner(text, self._table.app.settings.partitions)
        return shards.get(partition)

    def default(self, key: Any, make: Callable[[], Any]) -> Any:
        return self._cell(key).default(make)

    def __contains__(self, key: object) -> bool:
        return self._cell(key).exists

    def __getitem__(self, key: Any) -> Any:
        if not (cell := self._cell(key)).exists:
            raise KeyError(key)
        return cell.value

    def __setitem__(self, key: Any, value: Any) -> None:
        self._cell(key).set(value)

    def __delitem__(self, key: Any) -> None:
        if not (cell := self._cell(key)).exists:
            raise KeyError(key)
        cell.delete()

    def _keys(self) -> list[bytes]:
        cells = unit_of_work.current().cells.get(self._table.name, {})
        stored = (key for shard in self._table.shards.values() for key in shard.stored)
        return [k for k in dict.fromkeys((*stored, *cells)) if k not in cells or cells[k].exists]

    def __iter__(self) -> Iterator[Any]:
        return map(values.decode, self._keys())

    def __len__(self) -> int:
        return len(self._keys())
