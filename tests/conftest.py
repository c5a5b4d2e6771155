import logging
import os
import subprocess

import pytest

from stream_app.local.stack import compile_commands
from stream_app.settings import Settings
from tests.support import postgres as server
from tests.support.kafka import any_broker
from tests.support.service import Service


def pytest_xdist_setupnodes():
    """Or each process would compile the same kernels, while a test waits for its worker."""
    for process in [*map(subprocess.Popen, compile_commands([Settings().model], True))]:
        process.wait()


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """The host:port of real Kafka."""
    with any_broker(tmp_path_factory.mktemp("kafka")) as address:
        yield address


@pytest.fixture
def service(broker, tmp_path):
    service = Service(broker, tmp_path)
    yield service
    service.close()


_NO_POSTGRES = "PostgreSQL is not installed"


@pytest.fixture(scope="session")
def postgres():
    if server.programs() is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(_NO_POSTGRES)
    started = server.Postgres("fsync=off")
    yield started
    started.close()


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", ())
    if count := sum(_NO_POSTGRES in str(report.longrepr) for report in skipped):
        terminalreporter.write_line(
            f"Skipped {count} tests of the sink and its dashboards: {_NO_POSTGRES}."
        )


@pytest.fixture(autouse=True)
def _logging_as_it_was():
    """A command that runs in this process raises the level, which later tests would see."""
    yield
    logging.getLogger("stream_app").setLevel(logging.NOTSET)
