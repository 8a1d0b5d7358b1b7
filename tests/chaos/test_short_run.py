"""`make chaos` in small: every kind of fault at least once."""

from pprint import pformat

import pytest

from tests.chaos.run import run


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
