"""Ways to reach into the daemon's process."""

import signal

import pytest


@pytest.fixture
def preload(daemon, tmp_path):
    """Call it with Python source that the daemon is to run before anything else."""

    def preload(source):
        folder = tmp_path / "preload"
        folder.mkdir()
        (folder / "sitecustomize.py").write_text(source)
        daemon.add_to_path(folder)

    return preload


@pytest.fixture
def reload(daemon):
    """Call it to write `daemon.config`, or else this text, and send SIGHUP. It returns the log entry on the outcome."""

    def outcomes():
        return [entry for entry in daemon.logs if "reloaded" in entry["event"].lower()]

    def reload(text=None):
        before = len(outcomes())
        if text is None:
            daemon.write_config()
        else:
            daemon.config_path.write_text(text)
        daemon.signal(signal.SIGHUP)
        return daemon.wait_for(lambda: outcomes()[before:], "the outcome of the reload")[0]

    return reload
