import pytest

from tests.faults.conftest import preload  # noqa: F401


@pytest.fixture
def quick(preload):  # noqa: F811
    """Shortens the daemon's waits for a broker to be mended, which are seconds long."""
    preload(
        "from headend.bridges.mqtt import audit, refusals, session\n"
        "session.UPKEEP_INTERVAL, audit.SETTLE, refusals.RETRY_INTERVAL = 0.05, 0.1, 0.3\n"
        "audit.STATUS_INTERVAL, audit.STATUS_TIMEOUT = 1, 1\n"
    )
