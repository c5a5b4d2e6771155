import os
import shutil

import pytest


def _tool(name):
    if path := shutil.which(name):
        return path
    reason = f"{name} is not installed; Debian and Ubuntu have it in the package `prometheus`"
    return (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@pytest.fixture
def promtool():
    return _tool("promtool")


@pytest.fixture
def prometheus():
    return _tool("prometheus")
