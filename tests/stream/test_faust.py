"""What the worker needs of Faust's internals."""

import multiprocessing
import os
import sys
from types import SimpleNamespace

import faust
import pytest

from stream_app.errors import RoadcastError
from stream_app.kafka.offsets import TP
from stream_app.runtime.faust_app import App, Batch
from stream_app.runtime.outbox import Outbox


def test_another_version_is_refused(monkeypatch):
    monkeypatch.setattr(faust, "__version__", "0.16.0")
    with pytest.raises(RoadcastError, match="pip install faust-streaming=="):
        App("test")


def divide(folder):
    os.chdir(folder)
    app, messages, seen = App("test"), [SimpleNamespace(offset=lambda: 0)], []
    app.agent(
        "dividing", ("topic",), lambda _: seen.append(1 / faust.current_event().message.partition)
    )
    app.start()
    for partition in (0, 2):
        try:
            app.deliver(Batch(TP("topic", partition), messages, Outbox()))
        except ZeroDivisionError:
            seen.append("raised")
    assert not [name for name in sys.modules if name.startswith("faust.transport.drivers.")]
    return seen


def test_an_agents_error_reaches_the_session_and_the_agent_goes_on(tmp_path):
    with multiprocessing.get_context("spawn").Pool(
        1
    ) as process:  # an app lasts as its process does
        assert process.apply(divide, [tmp_path]) == ["raised", 0.5]
    assert list(tmp_path.iterdir()) == []
