"""The sdist, and the wheel built from it. tests/deploy also installs them with their dependencies, from nothing."""

import json
import subprocess
import sys
import sysconfig
import tarfile
import venv
import zipfile
from pathlib import Path

import pytest

from headend.support.version import __version__
from tests.packaging.installed import CLEAN_ENV, build, try_demo, try_run
from tests.support import ROOT


def files(*folders):
    """From the disk and not from git, so that a file which .gitignore hides from the build is missed."""
    found = (path for folder in folders for path in (ROOT / folder).rglob("*") if path.is_file())
    return {path.relative_to(ROOT).as_posix() for path in found if "__pycache__" not in path.parts}


def install(wheel, folder):
    """Into a new environment that borrows the dependencies, but not the .pth file that leads to the checkout."""
    venv.create(folder, symlinks=True)
    python = folder / "bin/python"
    pip = [sys.executable, "-m", "pip", "--python", python]
    subprocess.run([*pip, "install", "--quiet", "--no-deps", "--no-index", wheel], check=True, env=CLEAN_ENV)
    packages = next(folder.glob("lib/python*/site-packages"))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    origin = output(python, "-I", "-c", "import headend; print(headend.__file__)")
    assert Path(origin.strip()).parent.samefile(packages / "headend")
    return folder / "bin/headend"


def output(*command):
    return subprocess.check_output(command, text=True, env=CLEAN_ENV)


@pytest.mark.slow
@pytest.mark.timeout(300)
def test_the_packages_hold_everything_and_the_wheel_runs(tmp_path):
    """One test, because each parallel worker would build for itself."""
    package, beside = files("daemon/headend"), files("config", "docs", "requirements", "systemd")
    sdist, wheel = build(tmp_path / "dist", "--no-isolation")
    with tarfile.open(sdist) as archive:
        in_sdist = {name.partition("/")[2] for name in archive.getnames()}
    assert {*package, *beside, "LICENSE", "Makefile", "Dockerfile", "compose.yaml"} - in_sdist == set()
    with zipfile.ZipFile(wheel) as archive:
        in_wheel = set(archive.namelist())
    assert {"daemon/headend/demo/site.toml", "daemon/headend/office/history/migrations/001_history.sql"} <= package
    assert {name.removeprefix("daemon/") for name in package} - in_wheel == set()
    assert f"headend-{__version__}.dist-info/licenses/LICENSE" in in_wheel

    program = install(wheel, tmp_path / "venv")
    assert output(program, "--version") == f"headend {__version__}\n"
    assert "devices" in json.loads(output(program, "schema"))["properties"]
    try_demo(program, tmp_path)
    try_run(program, tmp_path)
