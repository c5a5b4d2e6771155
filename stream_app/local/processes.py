"""Child processes that never outlive their parent."""

import signal
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path

# The guard's standard input closes when the parent ends, however it ends.
_GUARD = """
import os, signal, sys
for name in ("SIGINT", "SIGTERM", "SIGHUP"):
    if hasattr(signal, name):
        signal.signal(getattr(signal, name), signal.SIG_IGN)
for pid in sys.stdin.read().split():
    try:
        os.kill(int(pid), getattr(signal, "SIGKILL", signal.SIGTERM))
    except OSError:
        pass
"""


class Child(subprocess.Popen[bytes]):
    """A process in our own process group that is killed when we end, even by `kill -9`."""

    def __init__(
        self, words: Sequence[str], log: Path, env: Mapping[str, str] | None = None
    ) -> None:
        self.log = log
        with log.open("wb") as output:
            self._guard = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _GUARD],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
            )
            try:
                super().__init__(
                    words, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=env
                )
            except OSError:
                self._dismiss_guard()
                raise
        assert self._guard.stdin
        self._guard.stdin.write(b"%d\n" % self.pid)

    def poll(self) -> int | None:
        if (status := super().poll()) is not None:
            self._dismiss_guard()
        return status

    def wait(self, timeout: float | None = None) -> int:
        status = super().wait(timeout)
        self._dismiss_guard()
        return status

    def end(self, grace_s: float = 0) -> None:
        """Ask the process to stop, and kill it after `grace_s` or at a second Ctrl-C."""
        # A Ctrl-C inside Popen.poll can leave this lock held, and `wait` would block for ever.
        self._waitpid_lock = threading.Lock()
        try:
            if grace_s:
                self.terminate()
                self.wait(grace_s)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self.kill()
            self.wait()

    def output(self) -> str:
        return self.log.read_text(encoding="utf-8", errors="replace")

    def _dismiss_guard(self) -> None:
        """Once the child is gone its id may be given to a stranger."""
        self._guard.kill()
        self._guard.wait()
        assert self._guard.stdin
        self._guard.stdin.close()


def roadcast(*words: str) -> list[str]:
    """The command line for this installation's `roadcast`, whatever PATH and the folder hold."""
    return [sys.executable, "-P", "-m", "stream_app", *words]


def interrupt_on_termination() -> None:
    """Make SIGTERM and a closed terminal unwind the program as Ctrl-C does."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # `command &` starts with it ignored
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        signal.signal(signal.SIGHUP, signal.default_int_handler)
