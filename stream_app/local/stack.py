"""The demo's processes: Kafka, a worker, the live page and the ramp meter."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from stream_app.errors import RoadcastError, UserError
from stream_app.local.broker import LocalBroker
from stream_app.local.ports import free_port
from stream_app.local.processes import Child, roadcast

_COMPILE_FLOW = "import stream_app.pipeline.model_config as m; m.compile_kernels({!r}, False)"
_COMPILE_ROADS = "import forecasters.roads.model as m; m.compile_kernels()"


def compile_commands(models: Sequence[str], with_speeds: bool) -> list[list[str]]:
    """They can run side by side, which halves the wait."""
    scripts = _COMPILE_FLOW.format(list(models)), *[_COMPILE_ROADS] * with_speeds
    return [[sys.executable, "-P", "-c", script] for script in scripts]


class Stack:
    """Everything started through it ends with it. Its topics are not kept."""

    def __init__(self, folder: Path, exits: ExitStack) -> None:
        self.folder, self._exits = folder, exits
        self.broker = LocalBroker(free_port(), folder / "kafka")
        self._running: dict[str, Child] = {}

    def start_broker(self) -> None:
        self._exits.callback(self.broker.kill)
        self.broker.start(wait=False)

    def compile_kernels(self, models: Sequence[str], with_speeds: bool) -> list[Child]:
        """Apart from the worker, so that it goes on while Kafka is fetched and started."""
        commands = compile_commands(models, with_speeds)
        return [self._child(f"compile-{n}", command) for n, command in enumerate(commands)]

    def start(self, name: str, flags: Mapping[str, object], *words: str) -> None:
        given = (f"--{key.replace('_', '-')}={value}" for key, value in flags.items())
        self._running[name] = self._child(name, roadcast(name, *given, *words))

    def has(self, name: str) -> bool:
        return name in self._running

    def log(self, name: str) -> Path:
        return self.folder / f"{name}.log"

    def check(self) -> None:
        """Raise if a part has stopped."""
        if self.broker.process and self.broker.process.poll() is not None:
            raise self.broker.failure("stopped")
        for name, child in self._running.items():
            if (status := child.poll()) is not None:
                last = (child.output().strip().splitlines() or [f"status {status}"])[-1]
                if status < 0:  # its last line then has nothing to do with it
                    last = f"it was ended by signal {-status}"
                kind = UserError if status == UserError.exit_status else RoadcastError
                cause = last.removeprefix("roadcast: ").rstrip(".")
                raise kind(f"`roadcast {name}` stopped: {cause}. Its log is {child.log}.")

    def _child(self, name: str, words: list[str]) -> Child:
        # Idle threads of the maths libraries would spin on a laptop's few cores.
        env = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
        child = Child(words, self.log(name), env)
        self._exits.callback(child.end)
        return child


@contextmanager
def stack() -> Iterator[Stack]:
    """After a failure the folder stays, for its logs, until the next demo."""
    with ExitStack() as held:
        folder = _claim_folder(user_cache_path("roadcast") / "demos", held)
        with suppress(KeyboardInterrupt), ExitStack() as exits:
            yield Stack(folder, exits)
    shutil.rmtree(folder, ignore_errors=True)


def _claim_folder(demos: Path, held: ExitStack) -> Path:
    try:
        demos.mkdir(parents=True, exist_ok=True)
        with FileLock(demos / "lock"):
            for earlier in demos.glob("run-*"):
                with suppress(Timeout, FileNotFoundError):  # that demo still runs, or just ended
                    with FileLock(earlier / "lock", timeout=0):
                        pass
                    shutil.rmtree(earlier, ignore_errors=True)
            folder = Path(tempfile.mkdtemp(prefix="run-", dir=demos))
            held.enter_context(FileLock(folder / "lock"))
    except OSError as error:
        raise UserError(
            f"Cannot write to {demos}: {error.strerror}. "
            "Make that folder writable, or set XDG_CACHE_HOME to one that is."
        ) from None
    return folder
