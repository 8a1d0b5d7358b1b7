"""One selector syntax for every command, and `ack` and `maintenance`."""

import json

import pytest

from headend.support.errors import Refused
from headend.support.selectors import select
from tests.cli.test_clients import cli, launch  # noqa: F401
from tests.rig import NO_SIGNAL
from tests.support import run_headend

SITE = {
    "cam-1": {"bus": "rack1", "building": "North"},
    "cam-10": {"bus": "rack10", "building": "North [old]"},
    "gate": {"bus": "rack1", "Building": "south"},
}


@pytest.mark.parametrize(
    ("selector", "expected"),
    [
        ("CAM_1", ["cam-1"]),
        ("cam-*", ["cam-1", "cam-10"]),
        ("cam-?", ["cam-1"]),
        ("bus=rack1", ["cam-1", "gate"]),
        ("building = SOUTH", ["gate"]),
        ("building=North [old]", ["cam-10"]),
        ("building=north*, bus=rack1", ["cam-1"]),
        ("all", list(SITE)),
    ],
)
def test_what_a_selector_picks(selector, expected):
    assert select(selector, SITE) == expected


@pytest.mark.parametrize("selector", ["", "cam1", "cam", "gate,", "gate,cam-1", "bus=rack", "floor=1", "bus=", "x*"])
def test_one_that_picks_nothing_is_refused(selector):
    with pytest.raises(Refused):
        select(selector, SITE)


def test_an_id_wins_over_all():
    assert select("all", {**SITE, "all": {}}) == ["all"]


def test_commands_to_many_devices(rack, start, daemon, watcher, cli, launch):  # noqa: F811
    north = [rack.equalizer(name, labels={"building": "North"}) for name in ("cam10", "cam2")]
    rack.modem("lobby", labels={"building": "South"})
    start()
    watching = launch("watch", "building=South", "--json")
    watching.wait_output("Watching")

    done = cli("set", "all", "mode=manual", "--json")
    assert [(each["device"], each["status"]) for each in json.loads(done.stdout)] == [
        ("cam2", "ok"),
        ("cam10", "ok"),
        ("lobby", "error"),
    ]
    assert (done.returncode, [chip.reg[0x05] & 3 for chip in north]) == (1, [3, 3])
    assert cli("set", "cam*", "mode=continuous").stdout == "cam2: mode = continuous\ncam10: mode = continuous\n"
    assert len(json.loads(cli("set", "building=South", "cvbs_gain=40", "--json").stdout)) == 1
    refused = cli("do", "building=East", "reequalize")
    assert (refused.returncode, "No device matches" in refused.stderr) == (1, True)

    north[0].reg[0x01] = NO_SIGNAL
    watcher.wait_state("cam10", up=0)
    done = cli("ack", "building=North", "--note", "on my way")
    assert (done.returncode, done.stdout, done.stderr) == (
        0,
        "cam2: Nothing to acknowledge.\ncam10: Acknowledged.\n",
        "",
    )
    assert "Acknowledged by installer" in cli("status", "bus=spi0").stdout
    nagios = ("nagios", "--site", "depot")
    assert [cli(*nagios, selector).returncode for selector in ("building=North", "building=South", "x=y")] == [2, 0, 3]

    assert cli("maintenance", "cam10").returncode == 2
    assert "Under maintenance until" in cli("maintenance", "cam10", "--for", "2h").stdout
    held = cli(*nagios)
    assert (held.returncode, "1 under maintenance" in held.stdout) == (0, True)
    assert cli("maintenance", "all", "--end").returncode == 0
    assert cli(*nagios).returncode == 2

    def ask(command):
        return json.loads(run_headend(command, "-c", daemon.config_path, "--json", "-d", "building=north").stdout)

    assert {link["device"] for link in ask("report")["links"]} == {"cam2", "cam10"}
    assert [event["reason"] for event in ask("history")[-3:]] == ["acknowledged", "maintenance", "maintenance"]
    watching.wait_output("cvbs_gain")
    assert "cam" not in watching.output
