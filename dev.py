"""Set up .venv with all that is needed, then run roadcast or its tests in it.

python3 dev.py demo        or any other roadcast command, with its arguments
python3 dev.py test        the tests; further arguments go to pytest
python3 dev.py lint        ruff, mypy and import-linter
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
LINTERS = (
    ("ruff", "check", "."),
    ("ruff", "format", "--check", "."),
    ("mypy", "--strict"),
    ("lint-imports",),
)


def install(extra: str) -> None:
    """Does nothing if this extra was installed from today's pyproject.toml."""
    stamp = VENV / f"installed-{extra}"
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing roadcast[{extra}] into {VENV}, once.", file=sys.stderr, flush=True)
    if not (BIN / "pip").exists():
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    options = "--quiet", "--no-compile", "--disable-pip-version-check"
    pip = [str(BIN / "python"), "-m", "pip", "install", *options, "--editable", f".[{extra}]"]
    if subprocess.call(pip, cwd=ROOT):
        sys.exit("The installation failed; pip has said why above.")
    stamp.write_text(digest)


def main(arguments: list) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script meets any Python
        sys.exit(f"roadcast needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    if not arguments:
        sys.exit(__doc__)
    os.environ["PATH"] = f"{BIN}{os.pathsep}{os.environ.get('PATH', '')}"
    if arguments == ["lint"]:
        install("test,lint")
        failed = [subprocess.call([BIN / tool, *rest], cwd=ROOT) for tool, *rest in LINTERS]
        sys.exit(any(failed))
    if arguments[0] == "test":
        install("test")
        os.chdir(ROOT)
        # Stream tests mostly wait for Kafka, so three processes suit even two cores.
        options = arguments[1:] or ["--numprocesses=3", "--dist=loadfile"]
        os.execv(BIN / "pytest", [BIN / "pytest", *options])
    install("local")
    os.execv(BIN / "roadcast", [BIN / "roadcast", *arguments])


if __name__ == "__main__":
    main(sys.argv[1:])
