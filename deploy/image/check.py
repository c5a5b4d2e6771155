"""Run the image's install steps without a container engine, and try the result.

    python -m deploy.image.check [--python /usr/bin/python3]

It needs Linux, root (for a read-only mount), the extra `test` and a Python that every user can run.
With Debian's qemu-user installed it also runs the kernels on an older processor.
"""

import argparse
import platform
import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import yaml

from stream_app.local.broker import LocalBroker
from stream_app.local.ports import LOOPBACK, free_port
from stream_app.local.processes import Child
from tests.support.service import Service, wait_until

ROOT = Path(__file__).parents[2]
IMAGE_FOLDER = "/opt/roadcast"

USE_KERNELS = """
import os
from numba.core import event
from stream_app.pipeline.model_config import compile_kernels
from forecasters.registry import MODELS

assert os.getuid() != 0
assert os.statvfs(os.environ["NUMBA_CACHE_DIR"]).f_flag & os.ST_RDONLY
with event.install_recorder("numba:compile") as compiled:
    compile_kernels(MODELS)
assert not compiled.buffer, f"compiled again: {compiled.buffer[0][1].data['dispatcher']}"
"""


def install(work: Path, target: Path, python: Path, variables: list[str]) -> None:
    """From a copy of what the build context holds, so that a file left out of it is missed."""
    source = work / "src"
    source.mkdir()
    for line in (ROOT / "deploy/Dockerfile.dockerignore").read_text().splitlines():
        if line.startswith("!"):
            subprocess.run(["cp", "-r", "--parents", line[1:], source], cwd=ROOT, check=True)
    (work / "bin").mkdir()
    (work / "bin/python3").symlink_to(python)
    steps = "sh", "deploy/image/install.sh", target
    path = f"PATH={work}/bin:/usr/bin:/bin"
    subprocess.run(["env", *variables, path, *steps], cwd=source, check=True)
    shutil.rmtree(source)


def as_in_the_image(target: Path, user: str, variables: list[str]) -> list[str]:
    """The image's user and variables and no others, no home, and the installation read-only."""
    mount = 'cd / && mount --bind -o ro "$0" "$0" && exec "$@"'
    become = "setpriv", f"--reuid={user}", f"--regid={user}", "--clear-groups"
    environment = "env", "-i", *variables, f"PATH={target}/bin", "HOME=/"
    return ["unshare", "--mount", "sh", "-c", mount, str(target), *become, *environment]


def run_compose_commands(inside: Sequence[str], work: Path) -> None:
    """Each of our services, on a local broker and on ports of its own."""
    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
    with ExitStack() as exits:
        broker = exits.enter_context(LocalBroker(free_port(), work / "kafka"))
        outside = Service(broker.address, work)
        exits.callback(outside.close)
        for name in ("worker", "road", "meter", "web"):
            where = f"--broker={broker.address}", f"--prefix={outside.prefix}", f"--host={LOOPBACK}"
            port = f"--{'port' if name == 'web' else 'metrics-port'}={free_port()}"
            words = *inside, "roadcast", *services[name]["command"], *where, port
            outside.processes.append(Child(words, work / f"{name}.log"))
        wait_until(lambda: any(e["mode"] != "fallback" for e in outside.read("metering", 1)))
        assert all(process.poll() is None for process in outside.processes)
        outside.processes, running = [], outside.processes  # their logs are of no interest now
        for process in running:
            process.end()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--python", type=Path, default=Path("/usr/bin/python3"))
    python = parser.parse_args().python
    dockerfile = (ROOT / "deploy/Dockerfile").read_text()
    [user] = re.findall(r"^USER (\d+)", dockerfile, re.MULTILINE)

    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        work.chmod(0o755)
        target = work / "roadcast"
        found = re.findall(r"\b(?!PATH=)[A-Z_]+=\S+", dockerfile)
        variables = [variable.replace(IMAGE_FOLDER, str(target)) for variable in found]
        install(work, target, python, variables)
        size_mb = sum(path.lstat().st_size for path in target.rglob("*")) / 1e6
        print(f"Installed: {size_mb:.0f} MB.")

        inside = as_in_the_image(target, user, variables)

        def run(*words: str | Path) -> None:
            subprocess.run([*inside, *words], check=True, stdout=subprocess.DEVNULL)

        counts = work / "counts.csv"
        rows = (f"a,2026-03-02 {n // 12:02}:{n % 12 * 5:02},{50 + n % 7}\n" for n in range(288))
        counts.write_text("sensor_id,timestamp,count\n" + "".join(rows))
        run("roadcast", "backtest", counts)
        run("python", "-c", "import stream_app.sink.service")
        run("python", "-c", USE_KERNELS)
        print(f"User {user} ran every kernel from a read-only folder, and compiled none.")
        if (qemu := shutil.which("qemu-x86_64")) and platform.machine() == "x86_64":
            run(qemu, "-cpu", "Nehalem", target / "bin/python", "-c", USE_KERNELS)
            print("So it did on an emulated processor without AVX.")
        else:
            print("Not tried on another processor: that needs qemu-x86_64.")
        run_compose_commands(inside, work)
        print("With the commands of compose.yaml, the simulated ramp was metered on a forecast.")


if __name__ == "__main__":
    main()
