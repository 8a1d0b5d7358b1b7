"""The printed report, the workbooks and the handover sheet, from a real daemon."""

import json
import re
import signal
from datetime import datetime
from html import unescape

import openpyxl
import pytest

from headend.documents.output_file import printing_to
from headend.support.errors import HeadendError
from tests.rig import NO_SIGNAL
from tests.support import run_headend, wait_polls

NAME = "=1+1 <script>alert(1)</script> Süd\x07"


def ask(daemon, command, *options):
    done = run_headend(command, "--config", daemon.config_path, *options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def words(html):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", html)).split())


def test_a_dead_rack_a_removed_camera_and_maintenance_in_every_format(rack, start, daemon, watcher, tmp_path):
    dead = [rack.equalizer(f"cam{n}", bus=1, labels={"building": "North"}) for n in range(3)]
    gate = rack.equalizer("gate", name=NAME, labels={"building": "South"})
    rack.equalizer("old", name="Old dock", labels={"building": "Annex"})
    start()
    ask(daemon, "maintenance", "gate", "--for", "1h")
    gate.reg[1] = NO_SIGNAL
    for chip in dead:
        chip.powered = 0
    watcher.wait_for(lambda: any(each.value for each in watcher.on("incidents")), "the incident")
    watcher.publish("do/acknowledge", json.dumps({"select": "building=North", "by": "kim", "note": "van <sent>"}))
    watcher.wait_event("cam2", "change", reason="acknowledged")
    del daemon.config["devices"]["old"]
    daemon.write_config()
    daemon.signal(signal.SIGHUP)
    watcher.wait_for(lambda: len(watcher.on("devices")[-1].value) == 4, "the reload")
    left = datetime.now().astimezone().isoformat()
    wait_polls(gate)
    daemon.stop()

    whole = json.loads(ask(daemon, "report", "--json", "--by", "Building"))
    links = {link["device"]: link for link in whole["links"]}
    assert list(links) == ["gate", "cam0", "cam1", "cam2", "old"]  # by availability, as ever
    assert (links["cam0"]["availability"], links["cam0"]["unreachable_seconds"] > 1) == (1, True)
    assert links["cam0"]["confirmed_availability"] < 0.9
    assert links["gate"]["maintenance_seconds"] > links["gate"]["down_seconds"] > 1
    for device in ("gate", "old"):  # each has lost only the moment before its chip was first read
        up, unwatched = links[device]["up_seconds"], links["old"]["unwatched_seconds"]
        assert links[device]["confirmed_availability"] == pytest.approx(up / (up + unwatched), abs=0.1)
    assert (links["old"]["name"], links["old"]["unreachable_seconds"]) == ("Old dock", 0)
    assert {each["label"]: each["links"] for each in whole["subtotals"]} == {"North": 3, "Annex": 1, "South": 1}
    assert "old" not in ask(daemon, "report", "--since", left)
    assert "Old dock" in ask(daemon, "report", "--device", "building=Annex")
    assert re.findall(r"^(cam|gate)", ask(daemon, "report"), re.MULTILINE) == ["cam", "cam", "cam", "gate"]

    ask(daemon, "report", "--by", "building", "--output", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert not re.search(r"<script|\x07|https?:|src=", page)
    for expected in (NAME[:-1], "Old dock old (since removed)", "North 3", "3 of 3 devices", "kim", "van <sent>"):
        assert expected in words(page)
    suspects = words(page).partition("Cables to look at next")[2].partition("Incidents")[0]
    assert "No cable shows signs" in suspects  # neither planned work nor a dead chip is a cable's fault

    ask(daemon, "report", "--format", "xlsx", "--output", tmp_path / "report.xlsx")
    *_, row = (row for row in openpyxl.load_workbook(tmp_path / "report.xlsx")["Links"] if row[0].value == "gate")
    assert [(cell.value, cell.data_type) for cell in row[1:3]] == [
        (NAME[:-1] + " ", "s"),
        (links["gate"]["confirmed_availability"], "n"),
    ]
    ask(daemon, "history", "--output", tmp_path / "history.xlsx")
    _, *rows = openpyxl.load_workbook(tmp_path / "history.xlsx").active
    events = json.loads(ask(daemon, "history", "--json"))
    assert [row[0].value for row in rows] == [event["seq"] for event in events]
    assert rows[0][1].value.timestamp() == pytest.approx(
        datetime.fromisoformat(events[0]["time"]).timestamp(), abs=0.01
    )
    assert "f" not in {cell.data_type for row in rows for cell in row}

    before = daemon.config_path.read_text()
    for options, complaint in (
        (["--by", "bulding", "--output", tmp_path / "report.html"], "Did you mean building?"),
        (["--output", tmp_path / "missing" / "report.html"], "cannot be written: No such file"),
        (["--output", daemon.config_path], "config or journal"),
        (["--output", daemon.state_dir / "journal.sqlite3"], "config or journal"),
    ):
        refused = run_headend("report", "--config", daemon.config_path, *options)
        assert (refused.returncode != 0, complaint in refused.stderr) == (True, True), refused.stderr
    assert ((tmp_path / "report.html").read_text(), daemon.config_path.read_text()) == (page, before)


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
def test_a_write_that_fails_leaves_the_earlier_file(tmp_path, failure):
    def write():
        with printing_to(path):
            print("half" * 10_000)
            raise failure

    (path := tmp_path / "report.csv").write_text("earlier")
    with pytest.raises((KeyboardInterrupt, HeadendError)):
        write()
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


def test_the_handover_sheet(rack, daemon, watcher, broker):
    good = rack.equalizer("good", name=NAME, select=17, cable={"type": "cat5e", "length": "1200 m"})
    rack.equalizer("long", model="ISL59601", cable={"length": "1200 ft"})
    cut, dead = rack.equalizer("cut"), rack.equalizer("dead")
    rack.modem("lobby", cable={"length": "300 m"})
    rack.deskew("desk")
    daemon.start(watcher)
    for device in daemon.config["devices"].keys() - {"desk"}:
        watcher.next_event(device, "lock")
    cut.reg[1], dead.powered = NO_SIGNAL, 0
    watcher.next_event("cut", "loss")
    watcher.next_event("dead", "error")
    daemon.config["devices"]["new"] = daemon.config["devices"]["cut"] | {"select": 27}
    daemon.write_config()

    def sheet():
        page = ask(daemon, "handover")
        assert "<script" not in page
        assert "Accepted by" in page
        entries = map(words, re.findall(r'<tbody class="entry">.*?</tbody>', page, re.DOTALL))
        return dict(zip(daemon.config["devices"], entries, strict=True))

    def passed(entries):
        return [device for device, entry in entries.items() if "PASS" in entry]

    entries = sheet()
    assert passed(entries) == ["good", "lobby"]
    for device, expected in (
        ("good", "select 17 1200 m, Cat 5e margin 415 m reach 1615 m set 1 up none"),
        ("long", "200 ft too long reach 1000 ft"),
        ("cut", "down 1 outage"),
        ("dead", "no answer unreachable (1 time)"),
        ("lobby", "margin 200 m reach 500 m"),
        ("desk", "cannot be read none CHECK"),
        ("new", "Reload it"),
    ):
        assert expected in entries[device]
    assert "Set 1 mode = continuous" in words(ask(daemon, "handover", "--device", "good"))
    assert "desk" not in ask(daemon, "report", "--device", "all", "--json") + ask(daemon, "report", "--device", "desk")
    assert good.written == []
    broker.stop()
    assert passed(sheet()) == ["good", "lobby"]
    daemon.stop()
    assert passed(sheet()) == []
