import sys
import textwrap
import uuid

import pytest

from tests.support.memory_kafka import MemoryKafka


@pytest.fixture
def kafka():
    return MemoryKafka()


@pytest.fixture
def agents(tmp_path, monkeypatch):
    """Writes a module of agents, and returns what gives its path for a new import."""
    monkeypatch.setattr(sys, "path", [*sys.path])

    def write(source):
        path = tmp_path / f"agents_{uuid.uuid4().hex[:6]}.py"
        path.write_text("from stream_app.app import *\n" + textwrap.dedent(source))

        def flags():
            sys.modules.pop(path.stem, None)
            return {"agents": str(path), "which": 1}

        flags.module = lambda: sys.modules[path.stem]
        return flags

    return write
