"""Import the modules of `--agents`, and refuse what of them would otherwise do nothing."""

import importlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import faust
from mode import Signal, SyncSignal

from stream_app.errors import UserError
from stream_app.faust_app.actors import is_built_in
from stream_app.faust_app.refusals import refuse, refuse_uses
from stream_app.faust_app.tables import NOT_FOR_USERS, ShardedTable

if TYPE_CHECKING:
    from stream_app.faust_app.app import App

_LIBRARIES = (
    Path(__file__).parents[1],
    *(Path(m.__file__ or "").parents[1] for m in (faust, importlib)),
)


def import_agents(app: "App") -> None:
    for name in app.settings.agents:
        path = Path(name)
        is_file = path.suffix == ".py"
        sys.path.insert(0, str(path.absolute().parent if is_file else Path.cwd()))
        module = importlib.import_module(path.stem if is_file else name)
        if any(
            isinstance(thing, faust.App) and thing is not app for thing in vars(module).values()
        ):
            refuse("a second faust.App", "Write `from stream_app.app import app`.")
    functions = [a.fun for a in app.agents.values()] + [timer.function for timer in app.timers]
    if not (theirs := [function for function in functions if not is_built_in(function)]):
        raise UserError("It declares no @app.agent or @app.timer. See docs/agents.md.")
    for function in theirs:
        refuse_uses(function, _refuse_sharded)
    for name, signal in vars(app).items():
        if isinstance(signal, Signal | SyncSignal) and any(signal.iter_receivers(app)):
            refuse(f"Faust's signal app.{name}")
    if list(app.sensors) or app._monitor:
        refuse("Faust's sensors and monitor", "Use the worker's /metrics.")


def _refuse_sharded(thing: Any) -> None:
    if isinstance(thing, ShardedTable):
        refuse(*NOT_FOR_USERS)


@contextmanager
def in_one_line(modules: tuple[str, ...]) -> Iterator[None]:
    """Any error in the user's code becomes a UserError that names its line."""
    try:
        yield
    except Exception as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if _is_theirs(f.filename)]
        where = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
        what = str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}"
        if isinstance(error, TimeoutError):
            what = "An agent does not come to its `async for`."
        raise UserError(f"--agents {','.join(modules)}{where}: {' '.join(what.split())}") from None


def _is_theirs(file: str) -> bool:
    return not file.startswith("<") and not any(map(Path(file).is_relative_to, _LIBRARIES))
