"""Compile kernels with numba, and keep them on disk without ever running a stale one.

Everything that reaches into numba's internals is here.
"""

import hashlib
import operator
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, types
from numba.extending import intrinsic
from numpy.typing import DTypeLike, NDArray

F = TypeVar("F", bound=Callable[..., Any])
Array = NDArray[Any]
Floats = NDArray[np.float64]
Record = Any  # one element of a structured array; kernels read its fields as attributes

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^from forecasters([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def record(**fields: Any) -> np.dtype[np.void]:
    """The type of a record with named fields, such as `record(level="f8", lags=("f4", 8))`."""
    return np.dtype(list(fields.items()), align=True)


def plain(values: Array, dtype: DTypeLike) -> Array:
    """Strided or read-only arrays would each have numba compile the kernels again."""
    array = np.ascontiguousarray(values, dtype)
    return array if array.flags.behaved else array.copy()


def kernel(function: F) -> F:
    """Compile `function` when it is first called, from Python or from another kernel."""
    return _compile(function, function, counts_references=True)


def batch_kernel(function: F, made_for: Callable[..., Any] | None = None) -> F:
    """Compile a loop that Python calls. It may not allocate, though the kernels it calls may.

    Its arrays carry no reference counts, whose atomic updates would cost more than the sums.
    A closure names the kernel that it was `made_for`, and is cached as a part of that one.
    """
    owner = getattr(made_for, "py_func", function)
    if owner is not function:
        function.__qualname__ = f"{owner.__module__}.{owner.__qualname__}_{function.__name__}"
    return _compile(function, owner, counts_references=False)


def _compile(function: F, owner: Callable[..., Any], counts_references: bool) -> F:
    jit: Any = numba.njit
    compiled = jit(nogil=True, error_model="numpy", _nrt=counts_references)(function)
    # numba tries NUMBA_CACHE_DIR, the package and the user's cache. Where none can be written,
    # each process compiles for itself.
    with suppress(RuntimeError, OSError):
        compiled._cache = _Cache(function, _stamp(Path(owner.__code__.co_filename)))
    return cast(F, compiled)


@cache
def _source(file: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files of this package that it imports."""
    text = file.read_text(encoding="utf-8")
    imported = []
    for module, names in _IMPORT.findall(text):
        base = _PACKAGE.joinpath(*module.split("."))
        imported += [
            base.with_suffix(".py"),
            *(base / f"{n}.py" for n in re.findall(r"\w+", names)),
        ]
    return hashlib.sha256(text.encode()).digest(), [path for path in imported if path.is_file()]


def _stamp(file: Path) -> bytes:
    """Changes with `file` and with anything that it imports from this package, however deeply."""
    files = [file]
    for each in files:
        files += [path for path in dict.fromkeys(_source(each)[1]) if path not in files]
    return hashlib.sha256(b"".join(_source(each)[0] for each in files)).digest()


class _CacheFiles(caching.IndexDataCacheFile):
    """numba numbers a kernel's files in turn, so two processes could give two signatures one."""

    def save(self, key: Any, data: Any) -> None:
        own: Any = self
        name = own._data_name(int.from_bytes(hashlib.sha256(repr(key).encode()).digest()[:8]))
        own._save_data(name, data)
        own._save_index(own._load_index() | {key: name})


class _Cache(caching.FunctionCache):
    """numba's own cache watches one file, but a kernel holds code and constants of others."""

    def __init__(self, function: Callable[..., Any], stamp: bytes) -> None:
        base: Any = super()
        base.__init__(function)
        # The stamp names the files too, so that two releases never read each other's.
        name = f"{self._impl.filename_base}.{stamp.hex()[:16]}"
        files: Any = _CacheFiles
        self._cache_file = files(self._cache_path, name, stamp)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # numba adds a pickle of the closure, which differs in every process.
        return sig, codegen.magic_tuple()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        base: Any = super()
        try:
            return base.load_overload(sig, target_context)
        except Exception:  # a damaged file can fail to unpickle in any way: compile afresh
            with suppress(OSError):
                base.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        base: Any = super()
        with suppress(OSError):  # a full disk costs the next start some time, no more
            base.save_overload(sig, data)


def _row_of(typing: Any, arrays: Any, row: Any) -> Any:
    """In a kernel, one row of each array in a named tuple, which may hold other named tuples."""

    def getter(array: Any) -> Any:
        return typing.resolve_function_type(operator.getitem, (array, row), {})

    def type_of_row(kind: Any) -> Any:
        if isinstance(kind, types.Array):
            return getter(kind).return_type
        rows = [type_of_row(part) for part in kind]
        return cast(Any, types.BaseTuple).from_types(rows, kind.instance_class)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        def take(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                get = context.get_function(operator.getitem, getter(kind))
                return get(builder, (value, values[1]))
            parts = [take(part, builder.extract_value(value, i)) for i, part in enumerate(kind)]
            return context.make_tuple(builder, type_of_row(kind), parts)

        return take(arrays, values[0])

    return type_of_row(arrays)(arrays, row), generate


row_of: Callable[[Any, int], Any] = cast(Any, intrinsic)(_row_of)
