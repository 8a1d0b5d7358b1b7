"""`headend office demo`."""

import os
import re

import httpx
import pytest

from tests.support import Process, headend


@pytest.mark.slow
def test_it_shows_a_simulated_fleet_and_what_a_person_is_told_and_leaves_nothing_behind(tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    real = {"HEADEND_DATABASE": f"sqlite:///{temporary}/real.sqlite3", "http_proxy": "http://127.0.0.1:1"}
    env = os.environ | real | {"TMPDIR": str(temporary), "RUNTIME_DIRECTORY": str(temporary)}
    with Process(headend("office", "demo"), tmp_path / "demo.log", env).launch() as demo:
        demo.wait_output("Flour mill has been silent since", timeout=90)
        url = re.search(r"Dashboard: +(\S+)", demo.output)[1]
        sites = {row["site"]: row for row in httpx.get(f"{url}api/sites", trust_env=False).json()}
        assert [row["simulated"] for row in sites.values()] == [True] * 12
        assert (sites["mill"]["status"], bool(sites["mill"]["silent_since"])) == ("offline", True)
        assert " lost its " in demo.output
        assert demo.stop() == 0
    assert list(temporary.iterdir()) == [] and "Traceback" not in demo.output
