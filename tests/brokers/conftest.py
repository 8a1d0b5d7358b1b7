import pytest

from tests.faults.conftest import preload  # noqa: F401


@pytest.fixture
def quick(preload, tmp_path):  # noqa: F811
    """Shortens the daemon's waits for a broker to be mended, which are seconds long.

    While the file that it returns exists, the clock of the retries stands still.
    """
    no_retries = tmp_path / "no-retries"
    preload(
        "import os, time, types\n"
        "from headend.bridges.mqtt import audit, refusals, session\n"
        "session.UPKEEP_INTERVAL, audit.SETTLE, refusals.RETRY_INTERVAL = 0.05, 0.1, 0.3\n"
        "audit.STATUS_INTERVAL, audit.STATUS_TIMEOUT = 1, 1\n"
        f"now = lambda: 0.0 if os.path.exists({str(no_retries)!r}) else time.monotonic()\n"
        "refusals.time = types.SimpleNamespace(monotonic=now)\n"
    )
    return no_retries
