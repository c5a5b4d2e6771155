"""Many sensors' state in arrays, a row each, and one sensor's as bytes.

The stored form, all little-endian:

    magic "RCST" | format version u16 | header length u16 | header | body | CRC-32 of all before it

The header is deflated JSON. It lists the groups in the body, each with the key of the settings that
shaped it and its parts; a part has a name, a shape, and fields with names, types and offsets.
"""

import json
import math
import struct
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import msgspec
import numpy as np

from forecasters.jit import Array

FORMAT = 1
_MAGIC = b"RCST"
_PREFIX, _CHECKSUM = struct.Struct("<4sHH"), struct.Struct("<I")
_MAX_HEADER_BYTES = 1 << 20
_MAX_PLANS = 16
# Parts and fields are found by name. These were stored under another one.
_RENAMED_PARTS = {"lessons": "pending"}
_RENAMED_FIELDS = {
    "lessons": "queued",
    "miss": "abs_error",
    "strange_s": "shifted_s",
    "doubted": "suspect",
    "unrest": "error_ratio",
}
_TYPES = {np.dtype(code).str for code in "?bBhHiIqQfd"}  # booleans, integers and floats


class StateError(ValueError):
    """Stored state is damaged, or cannot be used with these settings."""


class NewerStateError(StateError):
    """Stored state is in the format of a later release."""


class Group:
    """Arrays that are kept or relearnt together. `parts` holds those of a new sensor.

    Stored state is reused only under the same `name` and `key`, or the `former_key` that an earlier
    release gave the same settings. A `vital` group is never relearnt: state without it is refused.
    """

    def __init__(
        self,
        name: str,
        key: str,
        parts: Mapping[str, Array],
        vital: bool = False,
        former_key: str | None = None,
    ) -> None:
        self.name, self.key, self.vital = name, key, vital
        self.former_key = former_key
        self.new = {part: np.asarray(value) for part, value in parts.items()}
        self.arrays = tuple(np.zeros((0, *a.shape), a.dtype) for a in self.new.values())

    def __getitem__(self, part: str) -> Array:
        return self.arrays[list(self.new).index(part)]

    def reset(self, row: int) -> None:
        for array, new in zip(self.arrays, self.new.values(), strict=True):
            _bytes(array, row)[:] = new.tobytes()


def _bytes(array: Array, row: int) -> memoryview:
    """A row as plain bytes: numpy would copy records field by field, and skip their padding."""
    return np.frombuffer(array[row : row + 1], np.uint8).data


class _StoredField(msgspec.Struct, array_like=True):
    name: str  # empty where the part is of plain numbers
    type: str
    offset: int
    shape: tuple[int, ...]


class _StoredPart(msgspec.Struct):
    shape: tuple[int, ...]
    item_bytes: int
    fields: list[_StoredField]

    @classmethod
    def of(cls, new: Array) -> "_StoredPart":
        layout = new.dtype.fields or {"": (new.dtype, 0)}
        fields = [_StoredField(name, f[0].base.str, f[1], f[0].shape) for name, f in layout.items()]
        return cls(new.shape, new.itemsize, fields)

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.item_bytes

    def fits(self, wanted: "_StoredPart") -> bool:
        """Whether it can be copied by name. Fields may have come and gone, or changed type."""
        shapes = {field.name: field.shape for field in wanted.fields}
        return self.shape == wanted.shape and all(
            shapes.get(f.name, f.shape) == f.shape
            and f.type in _TYPES
            and 0 <= f.offset <= self.item_bytes - np.dtype(f.type).itemsize * math.prod(f.shape)
            for f in self.fields
        )

    def copy(self, source: memoryview, array: Array, row: int) -> None:
        for field in self.fields:
            if field.name in (array.dtype.names or [""]):
                kind = np.dtype((field.type, field.shape))
                layout = {"names": ["it"], "formats": [kind], "offsets": [field.offset]}
                dtype: Any = {**layout, "itemsize": self.item_bytes}
                values = np.frombuffer(source, dtype)["it"].reshape(self.shape + field.shape)
                (array[field.name] if field.name else array)[row] = values


class _StoredGroup(msgspec.Struct):
    key: str
    parts: dict[str, _StoredPart]


class _StoredHeader(msgspec.Struct):
    about: dict[str, Any]
    groups: dict[str, _StoredGroup]


class _LoadPlan(msgspec.Struct):
    """How to load every blob that has one header."""

    body_bytes: int
    reset: list[Group]
    copies: list[tuple[int, int, Array, _StoredPart | None]]  # a part, where its layout has changed


class Rows:
    """Owns which rows of some groups are in use, and turns one row into bytes and back.

    `load` calls `check` with what a stored header says `about` itself; it may raise `StateError`.
    """

    def __init__(
        self,
        groups: list[Group],
        about: dict[str, Any],
        check: Callable[[dict[str, Any]], None] = lambda _: None,
    ) -> None:
        self._groups, self._check = groups, check
        self._arrays = [array for group in groups for array in group.arrays]
        self._layout = {
            g.name: _StoredGroup(g.key, {name: _StoredPart.of(new) for name, new in g.new.items()})
            for g in groups
        }
        header = zlib.compress(msgspec.json.encode(_StoredHeader(about, self._layout)), 9)
        self._start = _PREFIX.pack(_MAGIC, FORMAT, len(header)) + header
        self._plans: dict[bytes, _LoadPlan] = {}
        self._free: list[int] = []
        self.used: Array = np.zeros(0, np.bool_)

    def add(self) -> int:
        return self._take(self._groups)

    def remove(self, row: int) -> None:
        self.require(row)
        self.used[row] = False
        self._free.append(row)
        if len(self._free) == len(self.used):
            self._free.clear()
            self._resize(0)

    def require(self, row: int) -> None:
        if not (0 <= row < len(self.used) and self.used[row]):
            raise ValueError(f"Row {row} is not in use.")

    def dump(self, row: int) -> bytes:
        self.require(row)
        blob = b"".join([self._start, *(array[row : row + 1].tobytes() for array in self._arrays)])
        return blob + _CHECKSUM.pack(zlib.crc32(blob))

    def load(self, blob: bytes) -> int:
        header, body = _open(blob)
        if header not in self._plans:
            if len(self._plans) >= _MAX_PLANS:
                self._plans.clear()
            self._plans[header] = self._plan(_parse(header))
        plan = self._plans[header]
        if len(body) != plan.body_bytes:
            raise StateError("The stored state is damaged: it is not as long as it says.")
        row = self._take(plan.reset)
        for start, end, array, changed in plan.copies:
            if changed is None:
                _bytes(array, row)[:] = body[start:end]
            else:
                changed.copy(body[start:end], array, row)
        return row

    def _plan(self, header: _StoredHeader) -> _LoadPlan:
        self._check(header.about)
        plan, starts = _LoadPlan(0, [], []), {}
        for name, listed in header.groups.items():
            for part_name, part in listed.parts.items():
                if min(part.item_bytes, *part.shape, 0) < 0:
                    raise StateError("The stored state is damaged: a part has a negative size.")
                starts[name, part_name] = plan.body_bytes
                plan.body_bytes += part.size
        for group in self._groups:
            wanted, stored = self._layout[group.name], header.groups.get(group.name)
            if stored is None or not _reusable(stored, wanted, group.former_key):
                if group.vital:
                    raise StateError(f"The stored state has no usable {group.name}.")
                plan.reset.append(group)
                continue
            if stored != wanted:
                plan.reset.append(group)
            for name, part in stored.parts.items():
                if name in wanted.parts:
                    start = starts[group.name, name]
                    changed = None if part == wanted.parts[name] else part
                    plan.copies.append((start, start + part.size, group[name], changed))
        return plan

    def _take(self, reset: list[Group]) -> int:
        if not self._free:
            size = len(self.used)
            self._resize(size + min(size // 8 + 1, 1024))
            self._free = list(range(len(self.used) - 1, size - 1, -1))
        row = self._free.pop()
        self.used[row] = True
        for group in reset:
            group.reset(row)
        return row

    def _resize(self, size: int) -> None:
        # In place, so that the system moves pages and never holds two copies. No view of these
        # arrays may outlive the call that made it.
        for array in (self.used, *self._arrays):
            array.resize((size, *array.shape[1:]), refcheck=False)


def _reusable(stored: _StoredGroup, wanted: _StoredGroup, former_key: str | None) -> bool:
    return stored.key in (wanted.key, former_key) and all(
        part.fits(wanted.parts[name]) for name, part in stored.parts.items() if name in wanted.parts
    )


def _open(blob: bytes) -> tuple[bytes, memoryview]:
    if len(blob) < _PREFIX.size + _CHECKSUM.size or blob[: len(_MAGIC)] != _MAGIC:
        raise StateError("The stored state is damaged, or is not a sensor's state.")
    content = memoryview(blob)[: -_CHECKSUM.size]
    if (zlib.crc32(content),) != _CHECKSUM.unpack_from(blob, len(content)):
        raise StateError("The stored state is damaged: its checksum does not match.")
    _, version, header_bytes = _PREFIX.unpack_from(blob)
    if version > FORMAT:
        raise NewerStateError(
            f"The stored state is in format {version}, and this release reads up to {FORMAT}. "
            "Upgrade roadcast."
        )
    end = _PREFIX.size + header_bytes
    return bytes(content[_PREFIX.size : end]), content[end:]


def _parse(header: bytes) -> _StoredHeader:
    try:
        text = zlib.decompressobj().decompress(header, _MAX_HEADER_BYTES)
        parsed = msgspec.json.decode(text, type=_StoredHeader)
    except (zlib.error, msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        raise StateError("The stored state is damaged: its header cannot be read.") from None
    for group in parsed.groups.values():
        group.parts = {_RENAMED_PARTS.get(name, name): part for name, part in group.parts.items()}
        for field in (field for part in group.parts.values() for field in part.fields):
            field.name = _RENAMED_FIELDS.get(field.name, field.name)
    return parsed


def key_of(**settings: Any) -> str:
    """A group's key, from the settings that give its numbers their meaning."""
    return json.dumps(settings, sort_keys=True, separators=(",", ":"))
