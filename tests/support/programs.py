"""Programs from Debian that some tests need."""

import os
import shutil

import pytest


def needs(program):
    if not shutil.which(program):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is missing")
