"""The files in systemd/, as systemd's own tools see them. `make test-deploy` runs them for real."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from headend.config import load_config
from tests.support import ROOT

FILES = ROOT / "systemd"
needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs `apt install systemd`")


def succeeds(*command):
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


@needs_systemd
def test_the_units_verify(tmp_path):
    units = [tmp_path / each.name for each in FILES.iterdir() if each.suffix in (".service", ".timer")]
    assert len(units) == 6
    for unit in units:
        text = (FILES / unit.name).read_text()
        unit.write_text(re.sub("/opt/headend(-office)?/bin", str(Path(sys.executable).parent), text))
    succeeds("systemd-analyze", "verify", "--recursive-errors=yes", "--man=no", *units)


@needs_systemd
@pytest.mark.parametrize("name", ["headend", "headend-office", "headend-office-report"])
def test_the_exposure_is_at_most_two(name):
    succeeds("systemd-analyze", "security", "--offline=true", "--threshold=20", FILES / f"{name}.service")


def test_the_example_touches_no_chip_until_its_tables_are_uncommented(tmp_path):
    example = load_config(FILES / "headend.toml")
    assert (example.buses, example.devices, example.state_dir) == ({}, {}, Path("/var/lib/headend"))
    edited = tmp_path / "headend.toml"
    edited.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", (FILES / "headend.toml").read_text()))
    assert list(load_config(edited).devices) == ["gate", "lobby"]
