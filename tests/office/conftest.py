from contextlib import ExitStack

import pytest

from tests.office.parts import INITDB, Office, Postgres, SimulatedChips, StandInSite
from tests.outputs.conftest import stand_in  # noqa: F401
from tests.support import Watcher


@pytest.fixture
def office(tmp_path, broker):
    """Not yet started. It uses SQLite, unless the test also uses `each_database` or `postgres`."""
    with Office(tmp_path, broker) as office:
        yield office
        print(f"--- office ---\n{office.output[-10000:]}")
        assert "Traceback" not in office.output and "s3cret" not in office.output


@pytest.fixture
def postgres(office):
    if not INITDB:
        pytest.skip("needs `apt install postgresql`")
    with Postgres() as server:
        office.config["database"] = server.new_database()
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def each_database(request):
    if request.param == "postgresql":
        request.getfixturevalue("postgres")


@pytest.fixture
def real_site(tmp_path, broker):
    """Call it with a name, for a daemon that is not yet started."""
    with ExitStack() as stack:
        yield lambda name, *more, **config: stack.enter_context(SimulatedChips(tmp_path, broker, name, *more, **config))


@pytest.fixture
def stand_in_site(broker):
    """Call it with a name, for a site that is not yet started."""
    with Watcher(broker, only=["none"]) as publisher:
        yield lambda name, *more, **keys: StandInSite(publisher, name, *more, **keys)


@pytest.fixture
def output(office, stand_in):  # noqa: F811
    """Call it with a name and further keys, for a webhook of the office that is told of problems."""

    def add(name, **keys):
        hook = stand_in().open()
        office.config["outputs"][name] = hook.table(**{"send": "incidents", **keys})
        return hook

    return add


@pytest.fixture
def pager(output):
    return output("pager")
