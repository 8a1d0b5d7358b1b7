import pytest

from tests.journal.relay import Relay


@pytest.fixture
def relay(broker, daemon):
    """The daemon reaches the broker through it."""
    with Relay(broker) as relay:
        daemon.config["mqtt"]["port"] = relay.port
        yield relay
