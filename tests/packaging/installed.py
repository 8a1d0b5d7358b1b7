"""Builds the package, and tries out an installed `headend` far from the checkout."""

import os
import subprocess
import sys

from tests.support import ROOT, Broker, Daemon, Process, Watcher, free_port

CLEAN_ENV = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}


def build(folder, *options):
    """Returns the sdist, and the wheel that was built from it."""
    subprocess.run([sys.executable, "-m", "build", *options, "--outdir", folder, ROOT], check=True)
    return next(folder.glob("*.tar.gz")), next(folder.glob("*.whl"))


def _in(folder, *command):
    return ["sh", "-c", 'cd "$0" && exec "$@"', folder, *map(str, command)]


def _cut_the_gate(watcher):
    watcher.wait_state("gate", link="locked")
    watcher.do("gate", "simulate", fault="cut")
    watcher.wait_event("gate", "loss", reason="no_signal")


def try_demo(program, folder):
    port = free_port()
    with Process(_in(folder, program, "demo", "--port", port), folder / "demo.log", CLEAN_ENV).launch() as demo:
        demo.wait_output(f"127.0.0.1:{port}", timeout=60)
        with Watcher(port, "demo") as watcher:
            _cut_the_gate(watcher)
        assert demo.stop() == 0


def try_run(program, folder):
    buses = {"rack": {"type": "spi", "backend": "sim"}}
    devices = {"gate": {"model": "ISL59605", "bus": "rack", "select": 1}}
    with (
        Broker(folder) as broker,
        Watcher(broker) as watcher,
        Daemon(folder, broker, buses=buses, devices=devices) as daemon,
    ):
        daemon.command = _in(folder, program, "run", "--config", daemon.config_path)
        daemon.env.pop("PYTHONPATH", None)
        daemon.start(watcher)
        _cut_the_gate(watcher)
        assert daemon.stop() == 0
