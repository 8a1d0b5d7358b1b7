"""`make chaos` in small: every kind of fault at least once."""

import os
from contextlib import suppress
from pprint import pformat

import pytest

from tests.chaos.run import run


@pytest.fixture
def priority():
    """The run cuts cables at its own pace, so its daemon needs a fifth of a core whatever the other tests take."""
    before = os.getpriority(os.PRIO_PROCESS, 0)
    with suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, 0, before - 10)
    yield
    os.setpriority(os.PRIO_PROCESS, 0, before)


@pytest.mark.usefixtures("priority")
@pytest.mark.slow
@pytest.mark.fresh_python  # it measures memory
@pytest.mark.timeout(300)
@pytest.mark.rig
@pytest.mark.mosquitto
def test_every_cut_is_reported_while_all_else_fails(tmp_path):
    outcome = run(tmp_path, seed=1, cuts=100, equalizers=16, modems=8, is_patient=False)
    faults = {name: found for name, found in outcome.faults.items() if found}
    assert not faults, pformat(faults, width=200)
    assert outcome.comparison.events > 2 * outcome.done["cuts"] >= 200
    assert outcome.done["cuts during broker outages"] > 0
