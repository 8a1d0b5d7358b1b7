from tests.faults.conftest import reload  # noqa: F401
from tests.outputs.conftest import stand_in  # noqa: F401
