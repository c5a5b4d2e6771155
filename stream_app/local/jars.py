"""Apache Kafka's jars: fetched once, and checked against pinned hashes at every start."""

import hashlib
import os
import shutil
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock
from platformdirs import user_cache_path

from stream_app.errors import RoadcastError, UserError
from stream_app.terminal.progress import progress


class Jar(NamedTuple):
    sha256: str
    size_bytes: int
    group: str
    artifact: str
    version: str

    @property
    def name(self) -> str:
        return f"{self.artifact}-{self.version}.jar"

    def is_at(self, path: Path) -> bool:
        return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == self.sha256


def pinned() -> list[Jar]:
    lines = files("stream_app.local").joinpath("jars.txt").read_text().splitlines()
    rows = (line.split() for line in lines if not line.startswith("#"))
    return [Jar(sha256, int(size), *name.split(":")) for sha256, size, name in rows]


def classpath() -> str:
    folder = user_cache_path("roadcast") / "kafka"
    try:
        return os.pathsep.join(map(str, fetch(pinned(), folder, _from_maven)))
    except OSError as error:
        raise UserError(
            f"Cannot keep Kafka in {folder}: {error.strerror}. "
            "Make that folder writable, or set XDG_CACHE_HOME to one that is."
        ) from None


def fetch(jars: Sequence[Jar], folder: Path, download: Callable[[Jar, Path], Path]) -> list[Path]:
    """Bring the jars that `folder` lacks. Only a whole, verified jar ever gets its name there."""

    def missing() -> list[Jar]:
        return [jar for jar in jars if not jar.is_at(folder / jar.name)]

    def bring(jar: Jar) -> int:
        path = download(jar, scratch)
        if not jar.is_at(path):
            raise RoadcastError(
                f"The download of {jar.name} does not have the SHA-256 that roadcast expects, "
                "so it was not used. Try again; if it persists, check your proxy or Maven mirror."
            )
        path.replace(folder / jar.name)
        return jar.size_bytes

    scratch = folder / "partial"
    if missing():
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / "lock"):
            shutil.rmtree(scratch, ignore_errors=True)  # what a cut download left
            if wanted := missing():  # another run may have held the lock, and done the work
                total_mb = sum(jar.size_bytes for jar in wanted) / 1e6
                pool = ThreadPoolExecutor(4)
                try:
                    with progress("Downloading Apache Kafka (once)", total_mb, "MB") as advance:
                        for done in as_completed([pool.submit(bring, jar) for jar in wanted]):
                            advance(done.result() / 1e6)
                finally:
                    pool.shutdown(cancel_futures=True)
                    shutil.rmtree(scratch, ignore_errors=True)
    return [folder / jar.name for jar in jars]


def _from_maven(jar: Jar, scratch: Path) -> Path:
    from jgo.config import GlobalSettings
    from jgo.maven import MavenContext

    # Repositories in the user's jgo settings, a company's mirror say, come before the default.
    context = MavenContext(repo_cache=scratch, local_repos=[], timeout=30)
    context.remote_repos = {**GlobalSettings.load().repositories, **context.remote_repos}
    try:
        project = context.project(jar.group, jar.artifact)
        return Path(project.at_version(jar.version).artifact().resolve())
    except (OSError, RuntimeError, ValueError) as error:
        raise RoadcastError(
            f"Cannot download {jar.name} from Maven Central ({type(error).__name__}). Check the "
            "network, or HTTPS_PROXY, and run this again: it goes on where it stopped."
        ) from None
