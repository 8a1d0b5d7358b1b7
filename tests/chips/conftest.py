"""Every driver test runs on the Linux backend over the rig, and on the simulator, so that the two stay in step.

`equalizer(...)` and `modem(...)` return a Bench. They take the configured model, the model that is really `fitted`,
and the device's other config keys.
"""

import pytest

from tests.chips.benches import RigBench, SimBench
from tests.chips.remote import RemotePort
from tests.rig import Rig


def on_rig(name):
    return pytest.param(name, marks=pytest.mark.rig)


@pytest.fixture(scope="session")
def rig_and_port(tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("rig"))
    with RemotePort(rig) as port:
        yield rig, port


@pytest.fixture(params=[on_rig("3-wire"), on_rig("4-wire"), "sim"])
def equalizer(request):
    yield from _benches(request, "equalizer", "ISL59605")


@pytest.fixture(params=[on_rig("i2c"), "sim"])
def modem(request):
    yield from _benches(request, "modem", "TW3801")


def _benches(request, kind, usual_model):
    made = []

    def make(model=usual_model, fitted=None, **keys):
        assert not made, "a test has one bench"
        chip = (kind, model, fitted or model, keys)
        if request.param == "sim":
            made.append(SimBench(*chip))
        else:
            made.append(RigBench(*request.getfixturevalue("rig_and_port"), request.param, *chip))
        return made[0]

    yield make
    for bench in made:
        bench.close()
        assert bench.chip.faults == [], "datasheet rules were broken"
