"""The walk test on the rig, from its commands to the handover sheet."""

from tests.daemon.test_planned_work import unplug
from tests.history.test_documents import ask, words
from tests.support.daemon import run_headend


def test_a_pass_and_a_mismatch_reach_the_handover_sheet(rack, start, daemon, watcher):
    rack.equalizer("gate", select=1)
    yard = rack.equalizer("yard", select=2)
    rack.equalizer("dock", select=3)
    rack.equalizer("spare", select=4, in_service=False)
    start()
    done = run_headend("do", "dock", "verify", "--config", daemon.config_path)
    assert (done.returncode, done.stdout) == (0, "Recorded as having passed the walk test.\n")
    passed = watcher.wait_event("dock", "change", reason="walk_test", result="passed")

    watcher.do("gate", "walk", by="Kim")
    unplug(watcher, yard=yard)
    watcher.wait_event("gate", "change", result="mismatch", dropped=["yard"], by="Kim")
    assert [each.get("maintenance") for each in watcher.events("yard") if each["event_type"] == "loss"] == [True]
    assert watcher.state("dock")["walk_test"]["by"] == passed["by"]
    assert watcher.state("gate")["walk_test"] is None

    sheet = words(ask(daemon, "handover"))
    for text in (
        "Not walked 1",
        "Had errors 0",
        f"Walk passed: {passed['by']}",
        "found this camera on spi0, select 2.",
    ):
        assert text in sheet
