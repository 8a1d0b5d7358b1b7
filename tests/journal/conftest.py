import pytest

from tests.faults.conftest import preload  # noqa: F401
from tests.journal.disk import Disk
from tests.journal.relay import Relay


@pytest.fixture
def relay(broker, daemon):
    """The daemon reaches the broker through it."""
    with Relay(broker) as relay:
        daemon.config["mqtt"]["port"] = relay.port
        yield relay


@pytest.fixture
def disk(rig, daemon):
    return Disk(daemon)
