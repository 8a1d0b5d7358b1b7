"""The office's service on Debian 13, installed as docs/office/README.md says, with systemd as PID 1."""

import shutil
from datetime import date, timedelta

import pytest

from tests.deploy.boxes import CHECKOUT, booted, chroot, installed, keep_wheels
from tests.deploy.test_service import SITE
from tests.support import wait_for

CONFIG = "/etc/headend-office/office.toml"
ONE_HEARD = "Sites: 1 heard, 0 not. Broker: connected."


@pytest.fixture(scope="module")
def box(tmp_path_factory):
    """It has a site too, whose embedded broker the office uses."""
    tree = installed("trixie", tmp_path_factory.mktemp("office") / "tree", target="install-office")
    chroot(tree, f"! command -v gcc; headend office check-config; make -C {CHECKOUT} install")
    chroot(tree, f"/opt/headend/bin/pip download --dest /root/wheels --no-deps -r {CHECKOUT}/requirements/office.txt")
    keep_wheels(tree)
    (tree / "etc/headend/headend.toml").write_text(SITE)
    with booted(tree) as machine:
        box = machine.of("headend-office")
        box.wait_show("StatusText", ONE_HEARD)
        yield box
    shutil.rmtree(tree)


def test_it_runs_confined_under_its_own_user_and_the_site_has_none_of_its_libraries(box):
    process = f"/proc/{box.show('MainPID')}"
    assert box.run(f"stat -c %U {process}") == "headend-office"
    assert "Seccomp:\t2" in box.run(f"cat {process}/status")
    assert box.run(f"stat -c '%U:%G %a' {CONFIG}") == "root:headend-office 640"
    assert box.run("readlink /usr/local/bin/headend") == "/opt/headend/bin/headend"
    assert box.run("find /opt/headend/ -iname 'sqlalchemy*' -o -name 'psycopg*' -type d") == ""


def test_a_reload_applies_a_good_config_and_fails_on_a_bad_one(box):
    pid = box.show("MainPID")
    box.run(f"cp {CONFIG} /root/good; echo '[sites.depot]\ntarget = 2000' >> {CONFIG}")
    assert box.attempt("systemctl reload headend-office").returncode != 0
    wait_for(lambda: "sites.depot.target" in box.log(), "the problem in the log")
    box.run(f"cat /root/good > {CONFIG}; systemctl reload headend-office")
    wait_for(lambda: "Reloaded the config" in box.log(), "the reload")
    assert box.show("MainPID") == pid


def test_the_timers_service_writes_last_months_reports(box):
    assert box.run("systemctl show -P UnitFileState headend-office-report.timer") == "disabled"
    assert box.attempt("systemctl start headend-office-report").returncode == 0, box.of("headend-office-report").log()
    month = f"{date.today().replace(day=1) - timedelta(1):%Y-%m}"
    assert box.run("ls /var/lib/headend-office/reports").split() == [f"{month}.{x}" for x in ("html", "json", "xlsx")]


def test_the_watchdog_restarts_a_frozen_office(box):
    box.run(f"kill -STOP {box.show('MainPID')}")
    box.wait_show("NRestarts", "1")
    box.wait_show("SubState", "running")
    assert "Watchdog timeout" in box.log()


def test_an_upgrade_and_each_uninstall_leave_the_other_service_alone(box):
    site = box.of("headend").show("MainPID")
    box.run("systemctl enable --now headend-office-report.timer; /opt/headend-office/share/uninstall.sh")
    assert box.run("find /opt /usr/local /etc/systemd -name '*headend-office*'") == ""
    box.run(f"test -s /var/lib/headend-office/office.sqlite3; make -C {CHECKOUT} install-office")
    assert "is running" in box.run(f"make -C {CHECKOUT} install-office")
    box.wait_show("StatusText", ONE_HEARD)
    assert box.of("headend").show("MainPID") == site

    office = box.show("MainPID")
    box.run("/opt/headend/share/uninstall.sh; headend office check-config")
    assert box.show("MainPID") == office
    box.run(f"make -C {CHECKOUT} uninstall-office")
    assert box.run("find /opt /usr/local /etc/systemd -name '*headend*'") == ""
