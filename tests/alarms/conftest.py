import pytest

from tests.alarms.ntfy import NTFY, Ntfy
from tests.faults.conftest import reload  # noqa: F401
from tests.outputs.conftest import stand_in  # noqa: F401


@pytest.fixture
def ntfy(tmp_path):
    if not NTFY:
        pytest.skip("needs the ntfy server on the PATH or in .venv-ntfy")
    with Ntfy(tmp_path / "ntfy") as server:
        yield server.start()
