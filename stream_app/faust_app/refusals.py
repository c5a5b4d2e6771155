"""What of Faust does not work here. Each part fails with a plain message, and none in silence."""

import dis
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from types import CodeType, FunctionType
from typing import Any, NoReturn, TypeVar

from stream_app.errors import UserError

C = TypeVar("C", bound=type)
_GLOBALS, _ATTRIBUTES = ("LOAD_GLOBAL",), ("LOAD_ATTR", "LOAD_METHOD")


def refuse(what: str, instead: str = "") -> NoReturn:
    raise UserError(f"roadcast does not support {what}. {instead or 'See docs/agents.md.'}")


def refuse_options(where: str, given: Mapping[str, Any], **harmless: Any) -> None:
    """Every option is refused, unless it has the value that is named for it."""
    for name, value in given.items():
        if value != harmless.get(name):
            refuse(f"{name}={value!r} in {where}")


def without(owner: str, instead: Mapping[str, str]) -> Callable[[C], C]:
    """Replace a class's methods. Each key names some, and its value says what to do instead."""

    def refusing(name: str, advice: str) -> Callable[..., NoReturn]:
        def method(*_: Any, **__: Any) -> NoReturn:
            refuse(f"Faust's {owner}.{name}", advice)

        vars(method)["refuses"] = True
        return method

    def replace(kind: C) -> C:
        for names, advice in instead.items():
            for name in names.split():
                getattr(kind, name)  # so that a misspelt name fails
                setattr(kind, name, refusing(name, advice))
        return kind

    return replace


def refuse_uses(function: Any, check: Callable[[Any], None]) -> None:
    """Find now what would fail only at some later event. `check` gets every global that is used."""
    seen, functions = set(), [function]
    while functions:
        if (found := functions.pop()) in seen or not isinstance(found, FunctionType):
            continue
        seen.add(found)
        for code in _nested(found.__code__):
            for first, second in pairwise(dis.get_instructions(code)):
                if first.opname in _GLOBALS and first.argval in found.__globals__:
                    check(thing := found.__globals__[first.argval])
                    if isinstance(thing, FunctionType) and thing.__module__ == found.__module__:
                        functions.append(thing)
                    member = second.opname in _ATTRIBUTES and vars(type(thing)).get(second.argval)
                    if isinstance(member, FunctionType) and vars(member).get("refuses"):
                        member()


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
