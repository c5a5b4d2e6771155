"""Set up .venv from the lock, then run roadcast or its checks in it.

python3 dev.py demo        or any other roadcast command, with its arguments
python3 dev.py test        the tests; further arguments go to pytest
python3 dev.py lint        ruff, mypy and import-linter
python3 dev.py wheel       get a forecast from the wheel, with the newest dependencies allowed
python3 dev.py lock        write the lock again; --upgrade moves it to the newest versions
python3 dev.py sync        only install, with every extra
"""

import ast
import hashlib
import os
import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
LOCK = ROOT / "requirements.lock"
VENV = ROOT / ".venv"
SCRIPTS = "Scripts" if os.name == "nt" else "bin"
BIN = VENV / SCRIPTS
LINTERS = (
    ("ruff", "check", "."),
    ("ruff", "format", "--check", "."),
    ("mypy", "--strict"),
    ("lint-imports",),
)
# uv does not read pip's settings, which is where a mirror is usually named.
UV_VARIABLES = {
    "index-url": "UV_INDEX_URL",
    "extra-index-url": "UV_EXTRA_INDEX_URL",
    "trusted-host": "UV_INSECURE_HOST",
    "cert": "SSL_CERT_FILE",
    "client-cert": "SSL_CLIENT_CERT",
    "proxy": "ALL_PROXY",
}


def call(*command: object, **options: object) -> None:
    if subprocess.call([str(word) for word in command], **{"cwd": ROOT, **options}):
        sys.exit(f"{Path(str(command[0])).name} failed, and has said why above.")


def uv_variables(pip_config: str) -> dict:
    """From the output of `pip config list`, in pip's order of precedence."""
    lines = dict(line.split("=", 1) for line in pip_config.splitlines() if "=" in line)
    return {
        variable: " ".join(ast.literal_eval(lines[f"{section}.{name}"]).split())
        for section in ("global", "install", ":env:")
        for name, variable in UV_VARIABLES.items()
        if f"{section}.{name}" in lines
    }


def uv(*arguments: object) -> None:
    """Run the locked uv, which pip fetches the first time."""
    pip = str(BIN / "python"), "-m", "pip", "--disable-pip-version-check"
    if not any(BIN.glob("pip*")):
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    if not any(BIN.glob("uv*")):
        call(*pip, "install", "--quiet", re.search(r"(?m)^uv==\S+", LOCK.read_text())[0])
    from_pip = uv_variables(subprocess.check_output([*pip, "config", "list"], text=True))
    variables = {"UV_SYSTEM_CERTS": "true", "UV_HTTP_TIMEOUT": "180", **from_pip, **os.environ}
    call(BIN / "uv", "--quiet", *arguments, env=variables)


def install(extras: str) -> None:
    """Does nothing if these extras were installed from today's lock and pyproject.toml."""
    stamp = VENV / f"installed-{extras}"
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + LOCK.read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing roadcast[{extras}] into {VENV}, once.", file=sys.stderr, flush=True)
    locked = "--constraints", LOCK.name, "--build-constraints", LOCK.name
    uv("pip", "install", "--python", VENV, *locked, "--editable", f".[{extras}]")
    stamp.write_text(digest)


def lock(options: list) -> None:
    """Names and versions only, so that it installs from any mirror on any system."""
    everything = "pyproject.toml", "--all-extras", "--group", "install"
    everywhere = "--universal", "--python-version", "3.11"
    output = "--no-annotate", "--custom-compile-command", "python3 dev.py lock", "-o", LOCK.name
    uv("pip", "compile", *everything, *everywhere, *output, *options)


def check_wheel() -> None:
    """What `pip install` gives a user today: no lock, and nothing of this folder."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        uv("build", "--wheel", "--python", sys.executable, "--out-dir", folder)
        uv("venv", "--python", sys.executable, folder / "venv")
        wheel = f"{next(folder.glob('*.whl'))}[local]"
        uv("pip", "install", "--python", folder / "venv", "--upgrade", wheel)
        script = ROOT / "tests" / "release" / "first_forecast.py"
        call(folder / "venv" / SCRIPTS / "python", "-P", script, cwd=folder)


def become(program: str, arguments: list) -> None:
    command = [str(BIN / program), *arguments]
    if os.name != "nt":
        os.execv(command[0], command)
    sys.exit(subprocess.call(command))  # on Windows, exec returns to the prompt at once


def main(arguments: list) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script meets any Python
        sys.exit(f"roadcast needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    if not arguments:
        sys.exit(__doc__)
    os.environ["PATH"] = f"{BIN}{os.pathsep}{os.environ.get('PATH', '')}"
    command, *rest = arguments
    if command == "lock":
        lock(rest)
    elif command == "wheel":
        check_wheel()
    elif command == "sync":
        install("test,lint,bench")
    elif command == "lint":
        install("test,lint")
        failed = [subprocess.call([BIN / tool, *words], cwd=ROOT) for tool, *words in LINTERS]
        sys.exit(any(failed))
    elif command == "test":
        install("test")
        os.chdir(ROOT)
        # Stream tests mostly wait for Kafka, so three processes suit even two cores.
        become("pytest", rest or ["--numprocesses=3", "--dist=loadfile"])
    else:
        install("local,postgres" if command == "sink" else "local")
        become("roadcast", arguments)


if __name__ == "__main__":
    main(sys.argv[1:])
