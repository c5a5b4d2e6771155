"""Errors, warnings and progress, worded for Python where the commands' words name flags."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from stream_app.errors import UserError
from stream_app.terminal.progress import progress

_LONG_READINGS = 200_000
_SWITCHES = ("wide", "drop_doubtful", "forecast_speeds")
# Quoted text is the user's own. A value follows a flag only where the message offers one.
_FLAG = re.compile(
    r"(?<!\w)'[^']*'|(?<![\w/.-])--([a-z][a-z-]+)(?: ('[^']*'|\d\w*|UTC|(?:"
    r"(?<=-field )|(?<=-dates )|(?<=-unit )|(?<=-decimal ))(?!or |and )\w(?:[\w,/-]*\w)?))?"
)


class InputError(UserError, ValueError):
    """Readings, a file or an argument cannot be used. The message says what to do."""


class InputWarning(UserWarning):
    """Some readings were left out, or are in doubt."""


def as_keywords(text: str) -> str:
    """
    >>> print(as_keywords("Give --dates day-first, or --wide if each is one (--sensor-field)."))
    Give dates='day-first', or wide=True if each is one (sensor_field=).
    >>> print(as_keywords("A later --score-from leaves '--x' out, as does --period 5min."))
    A later score_from= leaves '--x' out, as does period='5min'.
    """

    def keyword(flag: re.Match[str]) -> str:
        if not flag[1]:
            return flag[0]
        name, value = flag[1].replace("-", "_"), flag[2] or ""
        if name in _SWITCHES:
            return f"{name}=True {value}".strip()
        return f"{name}=" + (value and repr(value.strip("'")))

    return _FLAG.sub(keyword, text)


@contextmanager
def python_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except UserError as error:
        raise InputError(as_keywords(str(error))) from None


def warn(lines: list[str], depth: int = 1) -> None:
    """`depth` is the number of calls between the user's and this one."""
    for line in lines:
        warnings.warn(as_keywords(line), InputWarning, stacklevel=depth + 2)


def progress_if_long(title: str, readings: int) -> AbstractContextManager[Callable[[float], None]]:
    if readings < _LONG_READINGS:
        return nullcontext(lambda _: None)
    return progress(title, readings, "readings")
