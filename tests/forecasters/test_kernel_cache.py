"""Kernels are kept on disk. Each test works on a copy of the package, in new processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import forecasters
from forecasters.jit import _CacheFiles

SCRIPT = """
from forecasters.probe import answer
print(answer(), sum(answer.stats.cache_hits.values()))
"""
PROBE = """
from forecasters.jit import kernel
from forecasters.part import VALUE

@kernel
def answer():
    return VALUE
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "forecasters"
    folder.mkdir()
    shutil.copy(Path(forecasters.__file__).with_name("jit.py"), folder)
    (folder / "__init__.py").touch()
    (folder / "probe.py").write_text(PROBE)
    (folder / "part.py").write_text("VALUE = 1")
    return folder


def answer_and_hits(package):
    home = str(package.parent / "home")
    env = {**os.environ, "HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, "-B", "-c", SCRIPT]
    return subprocess.check_output(command, cwd=package.parent, env=env, text=True).split()


def test_a_kernel_is_compiled_again_when_what_it_imports_changes_or_its_file_is_damaged(package):
    assert answer_and_hits(package) == ["1", "0"]
    (package / "part.py").write_text("VALUE = 2")
    assert answer_and_hits(package) == ["2", "0"]
    for file in package.glob("__pycache__/*.nb?"):
        file.write_bytes(b"damaged")
    assert answer_and_hits(package) == ["2", "0"]
    assert answer_and_hits(package) == ["2", "1"]


def test_an_install_that_cannot_be_written_uses_the_home_folder_or_no_cache(package):
    # A file in a folder's place stops even root from writing there.
    (package / "__pycache__").touch()
    (package.parent / "home").touch()
    assert answer_and_hits(package) == ["1", "0"]
    (package.parent / "home").unlink()
    assert answer_and_hits(package) == ["1", "0"]
    assert answer_and_hits(package) == ["1", "1"]


def test_two_processes_that_save_at_once_do_not_mix_their_signatures(tmp_path):
    first, second = (_CacheFiles(str(tmp_path), "kernel", b"stamp") for _ in range(2))
    first.save("for floats", "code for floats")
    index = Path(first._index_path).read_bytes()
    second._load_index = dict  # it looked before the first had written
    second.save("for integers", "code for integers")
    Path(first._index_path).write_bytes(index)  # and the first was the last to finish
    assert first.load("for floats") == "code for floats"
