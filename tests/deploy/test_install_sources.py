"""pip installs headend into an empty environment, with only the dependencies that the package itself names."""

import sys

import pytest

from tests.deploy.trees import run
from tests.packaging.installed import CLEAN_ENV, build, try_demo, try_run
from tests.support import ROOT


@pytest.mark.timeout(900)
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_and_the_daemon_run(source, tmp_path):
    """The git URL gives the last commit, and the wheel the files as they are."""
    wanted = build(tmp_path / "dist")[1] if source == "wheel" else f"git+{ROOT.as_uri()}"
    programs = tmp_path / "venv/bin"
    run(sys.executable, "-m", "venv", programs.parent)
    run(programs / "pip", "install", wanted, cwd=tmp_path, env=CLEAN_ENV)
    run(programs / "pip", "check", env=CLEAN_ENV)
    try_demo(programs / "headend", tmp_path)
    try_run(programs / "headend", tmp_path)
