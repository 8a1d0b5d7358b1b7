"""What is held against a cable and what is not, and how a spare looks from outside."""

import csv
import io
import json
import re
from datetime import datetime
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from headend.config.model import JournalConfig
from headend.core.degrading import RecentGlitches, is_degrading
from headend.journal.journal import Journal
from tests.faults.conftest import reload  # noqa: F401
from tests.history.test_documents import ask, words
from tests.rig import LOCKED, NO_SIGNAL
from tests.support import wait_polls

NEW_KEYS = ["out_of_service_seconds", "unplanned_outages", "mean_seconds_to_acknowledge", "mean_seconds_to_repair"]


def glitch(watcher, **chips):
    """The chips have a long `loss_after`."""
    before = {device: watcher.state(device)["glitches"] for device in chips}
    for signal in (NO_SIGNAL, LOCKED):
        for chip in chips.values():
            chip.reg[1] = signal
        wait_polls(chip, 12)
    for device in chips:
        watcher.wait_state(device, glitches=before[device] + 1)


def unplug(watcher, **chips):
    for signal, event_type in ((NO_SIGNAL, "loss"), (LOCKED, "lock")):
        for chip in chips.values():
            chip.reg[1] = signal
        for device in chips:
            watcher.wait_event(device, event_type)


def degrading(watcher, device):
    return [each["event_type"] for each in watcher.events(device) if each["reason"] == "degrading"]


def test_degrading_is_raised_once_and_only_for_a_cables_own_glitches(rack, start, daemon, watcher, reload):  # noqa: F811
    chips = {each: rack.equalizer(each, loss_after=60, glitch_threshold=3) for each in ("gate", "yard", "dock")}
    start()
    for _ in range(3):
        glitch(watcher, **chips)
    watcher.do("yard", "maintenance", **{"for": "1 h"})
    for _ in range(3):
        glitch(watcher, yard=chips["yard"])
    watcher.do("yard", "end_maintenance")
    while not degrading(watcher, "gate"):
        assert watcher.state("gate")["glitches"] < 20
        glitch(watcher, gate=chips["gate"])
    assert watcher.state("gate")["glitches"] >= 6
    state = watcher.wait_state("gate", alarms=["degrading"], condition="at_risk")
    assert "connectors" in state["problems"][0]["advice"]

    rack.devices["gate"]["name"] = "Gate"
    reload()
    daemon.stop()
    daemon.start(watcher)
    wait_polls(chips["gate"])
    assert [degrading(watcher, device) for device in chips] == [["error"], [], []]
    rack.devices["gate"]["glitch_threshold"] = 0
    reload()
    watcher.wait_event("gate", "clear", reason="degrading")


async def test_degrading_clears_below_half_as_the_hour_passes(tmp_path):
    async with Journal("depot", tmp_path, JournalConfig(), lambda alarms: None) as journal:
        recent, began = RecentGlitches(journal, 3), -journal.clock.at(0)
        for minute in range(30):
            recent.add_drop("gate", began + 100 * minute, is_glitch=True)
        count, due = recent.count("gate", began + 2900)
        assert (count, is_degrading(count, 30, False)) == (29, False)
        counts = []
        while is_degrading((found := recent.count("gate", due + 0.001))[0], 30, bool(counts)):
            counts.append(found[0])
            due = found[1]
    assert counts == list(range(30, 14, -1))
    assert due - began == pytest.approx(3600 + 1500, abs=1)


def test_planned_work_and_spares_are_held_against_no_cable(rack, start, daemon, watcher, tmp_path):
    keys = {"loss_after": 0.05, "flap_count": 3}
    chips = {each: rack.equalizer(each, **keys) for each in ("worked", "bad")}
    chips["spare"] = rack.equalizer("spare", in_service=False, **keys)
    touched = rack.equalizer("touched", loss_after=60)
    daemon.config["timezone"] = "Pacific/Kiritimati"
    start()
    ask(daemon, "maintenance", "worked", "--for", "1h")
    ask(daemon, "maintenance", "touched", "--for", "1h")
    for _ in range(3):
        unplug(watcher, **chips)
        glitch(watcher, touched=touched)
    for device in ("worked", "touched"):
        watcher.do(device, "end_maintenance")
        watcher.wait_state(device, condition="up")
    flapping = [each["device"] for each in watcher.events() if each["reason"] == "flapping"]
    assert flapping == ["bad"]

    chips["spare"].reg[1] = NO_SIGNAL
    watcher.wait_state("spare", up=0)
    watcher.wait_latest("summary", {"devices": 4, "up": 3, "down": 0, "out_of_service": 1})
    watcher.do("worked", "maintenance", **{"from": "tomorrow 08:00", "for": "1 h"})
    status = ask(daemon, "status")
    assert "3 up, 0 down, 0 unknown, 1 out of service" in status
    assert re.search(r"^worked .* Maintenance is planned from \d", status, re.MULTILINE)
    assert re.search(r"^spare +spare +off ", status, re.MULTILINE)
    daemon.stop()

    links = {each["device"]: each for each in json.loads(ask(daemon, "report", "--json"))["links"]}
    counts = {device: (links[device]["outages"], links[device]["unplanned_outages"]) for device in chips}
    assert counts == {"worked": (3, 0), "bad": (3, 3), "spare": (0, 0)}
    assert (links["touched"]["glitches"], links["touched"]["unplanned_glitches"]) == (3, 0)
    assert links["bad"]["mean_seconds_to_repair"] == pytest.approx(links["bad"]["down_seconds"] / 3, abs=0.002)
    spare = list(links.values())[-1]
    assert (spare["device"], spare["confirmed_availability"], spare["down_seconds"]) == ("spare", None, 0)
    assert spare["out_of_service_seconds"] > 1
    headings = next(csv.reader(io.StringIO(ask(daemon, "report", "--format", "csv"))))
    assert headings[headings.index("unconfigured_seconds") + 1 :][:4] == NEW_KEYS
    page = words(ask(daemon, "report", "--format", "html"))
    suspects = page.partition("Cables to look at next")[2].partition("Incidents")[0]
    assert [each for each in ("worked", "bad", "spare", "touched") if each in suspects] == ["bad"]

    first = datetime.fromisoformat(watcher.events()[0]["time"]).astimezone(ZoneInfo("Pacific/Kiritimati"))
    assert f"{first:%Y-%m-%d %H:%M:%S}" in ask(daemon, "history", "--since", f"{first:%Y-%m-%d %H:%M}")
    assert "+14" in page
    ask(daemon, "report", "--output", tmp_path / "report.xlsx")
    site = dict(zip(*openpyxl.load_workbook(tmp_path / "report.xlsx")["Site"].values, strict=True))
    assert abs(site["since"] - first.replace(tzinfo=None)).total_seconds() < 60
    assert (site["unplanned_outages"], site["mean_seconds_to_acknowledge"]) == (3, None)


def test_only_an_outage_that_was_part_of_an_incident_is_not_a_cables_own(rack, start, daemon, watcher):
    dead, cut = (
        {f"{name}{n}": rack.equalizer(f"{name}{n}", bus=bus, loss_after=0.05) for n in range(3)}
        for bus, name in enumerate(("dead", "cut"))
    )
    daemon.config["incidents"] = {"within": 0, "intermittent_count": 0}
    start()
    for _ in range(2):
        unplug(watcher, dead0=dead["dead0"], cut0=cut["cut0"])
    unplug(watcher, dead0=dead["dead0"])
    for chip in dead.values():
        chip.powered = 0
    for chip in cut.values():
        chip.reg[1] = NO_SIGNAL
    watcher.wait_latest("summary", {"incidents": 2})
    for chip in cut.values():
        chip.reg[1] = LOCKED
    watcher.wait_latest("summary", {"down": 0})
    daemon.stop()
    page = words(ask(daemon, "report", "--format", "html"))
    suspects = page.partition("Cables to look at next")[2].partition("Incidents")[0]
    assert ("dead0 bus spi0 3 outages" in suspects, "cut0" in suspects) == (True, False)
