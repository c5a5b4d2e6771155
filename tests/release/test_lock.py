import re
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import dev

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
PINS = [line for line in dev.LOCK.read_text().splitlines() if not line.startswith("#")]


def test_the_lock_holds_names_and_versions_but_no_host_or_path():
    assert [pin for pin in PINS if not re.fullmatch(r"[\w.-]+==[\w.!]+( ; [^/@]+)?", pin)] == []
    assert "/" not in dev.LOCK.read_text()


def test_the_lock_satisfies_every_declared_dependency():
    def here(lines):
        wanted = map(Requirement, lines)
        return {
            canonicalize_name(each.name): each.specifier
            for each in wanted
            if each.name != "roadcast" and (not each.marker or each.marker.evaluate())
        }

    project, locked = PROJECT["project"], here(PINS)
    groups = project["optional-dependencies"] | PROJECT["dependency-groups"]
    for group in (project["dependencies"], PROJECT["build-system"]["requires"], *groups.values()):
        for name, allowed in here(group).items():
            assert name in locked, f"{name}: run `python3 dev.py lock`"
            assert next(iter(locked[name])).version in allowed, name


def test_uv_is_given_the_mirror_that_pip_would_use():
    listed = (
        ":env:.index-url='https://mirror.example/simple?a=b'\n"
        "global.index-url='https://other.example/simple'\n"
        "global.trusted-host='\\none.example\\ntwo.example'\n"
        "global.timeout='60'\n"
    )
    assert dev.uv_variables(listed) == {
        "UV_INDEX_URL": "https://mirror.example/simple?a=b",
        "UV_INSECURE_HOST": "one.example two.example",
    }
