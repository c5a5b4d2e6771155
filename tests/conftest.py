import pytest

from tests.support.kafka import any_broker
from tests.support.service import Service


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
