"""Anybody's pip can install from the lock files."""

import subprocess
import sys

import pytest

from tests.support import ROOT

HASH = " \\\n    --hash=sha256:" + "0" * 64


def check(*locks):
    return subprocess.run([sys.executable, ROOT / "tools/check_locks.py", *locks], capture_output=True, text=True)


def test_the_committed_locks_have_no_local_pin():
    locks = sorted(ROOT.glob("requirements/*.txt"))
    result = check(*locks)
    assert locks
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize(
    ("entry", "reason"),
    [
        ("certifi==2025.1.31" + HASH * 2, "must stay unpinned"),
        ("idna==3.10+patched" + HASH * 2, "local version"),
        ("idna==3.10.post1" + HASH, "single file"),
        ("idna==3.11.dev0 ; sys_platform == 'linux'" + HASH, "single file"),
        ("idna==3.10", "no hash"),
        ("idna @ file:///wheels/idna-3.10-py3-none-any.whl" + HASH, "URL"),
        ("-e ../idna", "path"),
        ("--index-url https://mirror.example/simple", "host"),
        ("    # from https://mirror.example/simple", "host"),
    ],
    ids=lambda value: value.split(" \\")[0],
)
def test_a_local_pin_is_refused_and_the_real_ones_beside_it_are_not(entry, reason, tmp_path):
    real = ["python-dateutil==2.9.0.post0" + HASH * 2, "    # via", "usb-devices==0.4.5" + HASH]
    (tmp_path / "base.txt").write_text("\n".join([*real, entry, ""]))
    result = check(tmp_path / "base.txt")
    refusal, _advice = result.stderr.splitlines()
    assert result.returncode == 1
    assert refusal.startswith(f"base.txt: {entry.split()[0]}")
    assert reason in refusal
