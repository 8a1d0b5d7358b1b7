"""The service on Debian 12 and 13, installed as docs/set-up/install.md says, with systemd as PID 1."""

import json
import shutil

import pytest

from tests.deploy.boxes import CHECKOUT, INSTALL, booted, installed, keep_wheels
from tests.support import wait_for

CONFIG = "/etc/headend/headend.toml"
SITE = """site = "depot"
state_dir = "/var/lib/headend"
mqtt.embedded = true
buses.rack = { type = "spi", backend = "sim", device = "-" }
devices.gate = { model = "ISL59605", bus = "rack", select = 17 }
"""
YARD = 'devices.yard = { model = "ISL59605", bus = "rack", select = 18 }\n'
ONE_UP = "Links: 1 up, 0 down, 0 unknown. Broker: connected."
READ_EVENTS = """
import json, sqlite3, subprocess
subprocess.run(["/usr/local/bin/headend", "backup", "/tmp/events.backup"], capture_output=True, check=True)
journal = sqlite3.connect("file:/tmp/events.backup?mode=ro", uri=True)
assert journal.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
print(json.dumps(journal.execute("SELECT seq, payload FROM events").fetchall()))
"""
HEAR_LOGIN = """
import socket
print(socket.create_server(("127.0.0.1", 1884)).accept()[0].recv(1000))
"""


@pytest.fixture(scope="module", params=["bookworm", "trixie"])
def machine(request, tmp_path_factory):
    tree = installed(request.param, tmp_path_factory.mktemp(request.param) / "tree")
    keep_wheels(tree)
    with booted(tree) as box:
        box.wait_show("SubState", "running")  # at boot, on the example config
        yield box
    shutil.rmtree(tree)


@pytest.fixture
def box(machine):
    machine.write(CONFIG, SITE)
    machine.run("systemctl restart headend")
    machine.wait_show("StatusText", ONE_UP)
    return machine


def python(box, program):
    box.write("/opt/program.py", program)
    return box.run("runuser -u headend -- timeout 60 python3 /opt/program.py")


def events(box):
    return wait_for(lambda: json.loads(python(box, READ_EVENTS)), "an event in the journal")


def test_the_installed_unit_passes_systemds_checks(box):
    box.run("systemd-analyze verify --recursive-errors=yes headend.service")
    print(box.run("systemd-analyze security --threshold=20 headend").splitlines()[-1])
    process = f"/proc/{box.show('MainPID')}"
    assert box.run(f"stat -c %U {process}") == "headend"
    assert "Seccomp:\t2" in box.run(f"cat {process}/status")


def test_a_reload_applies_a_good_config_and_fails_on_a_bad_one(box):
    pid = box.show("MainPID")
    box.write(CONFIG, SITE + YARD)
    box.run("systemctl reload headend")
    box.wait_show("StatusText", ONE_UP.replace("1 up", "2 up"))
    box.write(CONFIG, SITE + YARD.replace("ISL59605", "ISL00000"))
    assert box.attempt("systemctl reload headend").returncode != 0
    wait_for(lambda: "ISL00000" in box.log(), "the problem in the log")
    assert (box.show("MainPID"), box.show("SubState")) == (pid, "running")


def test_a_bad_config_is_no_restart_loop(box):
    box.write(CONFIG, "site =")
    assert box.attempt("systemctl restart headend").returncode != 0
    box.wait_show("SubState", "failed")  # and not auto-restart
    assert (box.show("ExecMainStatus"), box.show("NRestarts")) == ("78", "0")


def test_the_watchdog_restarts_a_frozen_daemon_with_its_journal_intact(box):
    before = events(box)
    box.run(f"kill -STOP {box.show('MainPID')}")
    box.wait_show("NRestarts", "1")
    box.wait_show("SubState", "running")
    box.wait_show("StatusText", ONE_UP)
    assert "Watchdog timeout" in box.log()
    assert events(box)[: len(before)] == before


def test_the_credential_is_the_brokers_password(box):
    box.run("umask 077; echo open-sesame > /etc/credstore/headend.mqtt_password")
    box.write(CONFIG, SITE.replace("mqtt.embedded = true", 'mqtt = { port = 1884, username = "depot" }'))
    box.run("systemctl restart headend")
    assert "open-sesame" in python(box, HEAR_LOGIN)
    box.run("systemctl reload headend")
    wait_for(lambda: "Reloaded" in box.run("journalctl -u headend -n 3 -o cat"), "the reload")
    assert "open-sesame" in python(box, HEAR_LOGIN)
    assert "open-sesame" not in box.log()
    box.run("rm /etc/credstore/headend.mqtt_password")


@pytest.mark.parametrize(
    ("file", "damage", "is_restarted"),
    [
        ("requirements/hardware.txt", "echo 'spidev==0.0.1' >", False),
        ("daemon/headend/cli/process.py", "echo 'raise SystemExit(1)' >>", True),
    ],
    ids=["does not build", "does not start"],
)
def test_a_failed_upgrade_leaves_the_old_version_running(box, file, damage, is_restarted):
    pid, venv = box.show("MainPID"), box.run("readlink /opt/headend")
    box.run(f"rm -rf /root/bad; cp -a {CHECKOUT} /root/bad; {damage} /root/bad/{file}")
    broken = box.attempt("/root/bad/systemd/install.sh")
    assert broken.returncode == 1
    assert "the earlier version stays in place" in broken.stdout
    box.wait_show("StatusText", ONE_UP)
    assert (box.show("MainPID") != pid) == is_restarted
    assert box.run("readlink /opt/headend") == box.run("ls -d /opt/headend-venvs/*") == venv


def test_an_upgrade_runs_the_new_version_and_keeps_config_journal_and_plugins(box):
    before = events(box)
    box.write("/etc/headend/plugins.txt", "pathspec\n")  # any package that is at hand, and that headend does not need
    box.run(f"sed -i -E 's/^(__version__ = ).*/\\1\"99.0\"/' {CHECKOUT}/daemon/headend/support/version.py")
    assert "headend 99.0 is running" in box.run(INSTALL)
    box.wait_show("StatusText", ONE_UP)
    assert '"version": "99.0"' in box.log()
    box.run("/opt/headend/bin/python -c 'import pathspec'; rm /etc/headend/plugins.txt")
    assert box.run("ls -d /opt/headend-venvs/*") == box.run("readlink /opt/headend")
    assert box.run(f"cat {CONFIG}") == SITE.strip()
    assert events(box)[: len(before)] == before


def test_the_nightly_backup_needs_its_disk_and_restores_to_a_new_card(box):
    before = events(box)
    assert box.run("systemctl show -P UnitFileState headend-backup.timer") == "disabled"
    box.run("mkdir /mnt/backup")
    assert box.attempt("systemctl start headend-backup").returncode != 0
    box.run("mount -t tmpfs stick /mnt/backup; systemctl start headend-backup")

    box.run(f"/opt/headend/share/uninstall.sh; rm -r /etc/headend /var/lib/headend; {INSTALL}")
    box.run(f"systemctl stop headend; headend restore /mnt/backup/* --config-to {CONFIG}; headend check-config")
    box.run("headend restore /mnt/backup/*; systemctl start headend")
    box.wait_show("StatusText", ONE_UP)
    assert events(box)[: len(before)] == before


def test_uninstall_keeps_the_data_and_a_fresh_install_starts(box):
    before = events(box)
    box.run("systemctl enable --now headend-backup.timer")
    box.run("/opt/headend/share/uninstall.sh")
    assert (box.show("LoadState"), box.show("ActiveState")) == ("not-found", "inactive")
    assert box.run("find /opt /usr/local /etc/systemd -name '*headend*'") == ""
    assert box.run(f"cat {CONFIG}") == SITE.strip()

    box.run(f"rm {CONFIG}; {INSTALL}")
    box.wait_show("StatusText", "Links: 0 up, 0 down, 0 unknown. Broker: not connected.")
    assert box.show("UnitFileState") == "enabled"
    assert box.run(f"stat -c '%U:%G %a' {CONFIG}") == "root:headend 640"
    assert events(box)[: len(before)] == before  # reading them takes the command, which the uninstall removed
