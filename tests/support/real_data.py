import os
from pathlib import Path

import pytest


def require(name):
    """A file or folder in ROADCAST_DATA. Without it a test is skipped, but fails in CI."""
    folder = os.environ.get("ROADCAST_DATA")
    if not (folder and Path(folder, name).exists()):
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"Needs {name} in the folder that ROADCAST_DATA names.")
    return Path(folder, name)
