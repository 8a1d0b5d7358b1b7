import pytest

from tests.faults.conftest import reload  # noqa: F401
from tests.outputs.stand_ins import Hook


@pytest.fixture
def stand_in():
    """Call it for a server that is not yet open."""
    made = []

    def make(kind=Hook):
        made.append(kind())
        return made[-1]

    yield make
    for each in made:
        each.close()
