"""`headend history` and `headend report`, on the journal of a real daemon."""

import csv
import io
import json
import re
import subprocess

import pytest

from tests.rig import LOCKED, NO_SIGNAL
from tests.support import headend, run_headend, wait_for, wait_polls

NAME = "=HYPERLINK(1);@x \x1b[2J"


def test_history_and_report_while_the_daemon_runs_and_after_it_stops(rack, start, daemon, watcher):
    gate = rack.equalizer("gate", name=NAME, loss_after=0.1)
    yard = rack.equalizer("yard", loss_after=60)
    rack.modem("lobby").rs_errors = 7
    start()

    def ask(command, *options):
        done = run_headend(command, "--config", daemon.config_path, *options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def report():
        return {link["device"]: link for link in json.loads(ask("report", "--json"))["links"]}

    gate.reg[1] = yard.reg[1] = NO_SIGNAL
    watcher.next_event("gate", "loss")
    wait_polls(yard)
    gate.reg[1] = yard.reg[1] = LOCKED
    down = watcher.next_event("gate", "lock")["down_seconds"]
    watcher.wait_state("yard", glitches=1)
    watcher.wait_state("lobby", rs_errors=7)
    wait_for(lambda: report()["yard"]["glitches"] == 1, "the glitch to be written")
    assert json.loads(ask("history", "--format", "JSON")) == watcher.events()

    yard.powered = 0
    watcher.next_event("yard", "error")
    wait_polls(gate, 50)
    daemon.stop()

    links = report()
    assert list(links) == ["gate", "lobby", "yard"]
    assert (links["gate"]["outages"], links["yard"]["outages"]) == (1, 0)
    assert links["gate"]["longest_outage_seconds"] == pytest.approx(down, abs=0.002)
    assert links["yard"]["availability"] == 1  # a dead chip is not a link that is down
    assert links["yard"]["up_seconds"] < links["lobby"]["up_seconds"] - 0.5
    assert (links["lobby"]["rs_errors"], links["lobby"]["rs_segments"]) == (7, 65536)
    assert report()["lobby"]["up_seconds"] == links["lobby"]["up_seconds"]  # a stopped daemon vouches for nothing

    losses = json.loads(ask("history", "--json", "--device", "GATE", "--type", "Loss", "--since", "1 h"))
    assert [(each["device"], each["event_type"]) for each in losses] == [("gate", "loss")]
    assert (
        json.loads(ask("history", "--json", "--until", losses[0]["time"], "-d", "gate")) == watcher.events("gate")[:1]
    )
    assert json.loads(ask("history", "--json", "--limit", "2")) == watcher.events()[-2:]

    for command in ("history", "report"):
        assert "\x1b" not in ask(command)
        sheet = ask(command, "--format", "csv")
        assert "'=HYPERLINK(1);'@x" in sheet
        for delimiter in ",;":
            cells = [cell for row in csv.reader(io.StringIO(sheet), delimiter=delimiter) for cell in row]
            assert [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))] == []

    for options, complaint in (
        (["--device", "gaet"], "Did you mean gate?"),
        (["--type", "los"], "Did you mean loss?"),
        (["--since", "01/02/2026"], "2026-12-20"),
        (["--since", "1h", "--until", "2h"], "later than --since"),
    ):
        refused = run_headend("history", "--config", daemon.config_path, *options)
        assert (refused.returncode, refused.stdout) == (2, "")
        assert complaint in refused.stderr


@pytest.mark.parametrize("command", ["history", "report"])
def test_csv_has_a_byte_order_mark_only_if_asked_and_a_file_that_needs_one_gets_a_hint(
    rack, start, daemon, tmp_path, command
):
    rack.equalizer("gate", name="Entrée")
    rack.equalizer("yard")
    start()
    daemon.stop()
    file, common = tmp_path / "out.csv", [command, "--config", daemon.config_path]

    def without_numbers(raw):  # those of a report move with the clock
        return re.sub(rb"[0-9.]+", b"", raw)

    def saved(*options):
        done = run_headend(*common, "--output", file, *options)
        assert done.returncode == 0, done.stderr
        return without_numbers(file.read_bytes()), done.stderr

    plain, hint = saved()
    assert (plain[:3] in (b"seq", b"dev"), "Entrée".encode() in plain) == (True, True)
    assert ("--bom" in hint, ".xlsx" in hint) == (True, True)
    assert saved("--bom") == (b"\xef\xbb\xbf" + plain, "")
    assert saved("--device", "yard")[1] == ""

    to_stdout = headend(*common, "--format", "csv")
    piped = subprocess.run(to_stdout, capture_output=True)
    assert (without_numbers(piped.stdout), piped.stderr) == (plain, b"")
    with file.open("wb") as redirected:
        assert subprocess.run(to_stdout, stdout=redirected, stderr=subprocess.PIPE, text=True).stderr == hint
    assert without_numbers(file.read_bytes()) == plain

    refused = run_headend(*common, "--bom", "--output", tmp_path / "out.xlsx")
    assert (refused.returncode, "only for CSV, and the format is xlsx" in refused.stderr) == (2, True)
    assert not (tmp_path / "out.xlsx").exists()


def test_with_no_journal_it_says_so_and_makes_nothing(daemon):
    daemon.write_config()
    refused = run_headend("report", "--config", daemon.config_path)
    assert refused.returncode == 1
    assert "There is no journal" in refused.stderr
    assert not daemon.state_dir.exists()


def test_a_bad_config_is_named_as_such(daemon):
    daemon.config["site"] = "no spaces"
    daemon.write_config()
    refused = run_headend("history", "--config", daemon.config_path)
    assert (refused.returncode, refused.stderr[:12]) == (78, "error: site:")
