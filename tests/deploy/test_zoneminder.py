"""The `zoneminder` output, against Debian's package."""

import sys
from pathlib import Path

from tests.deploy.trees import run
from tests.deploy.zoneminder import ISOLATED, zoneminder
from tests.support import HOST, Broker, Daemon, Watcher, run_headend
from tests.support.process import ROOT


def test_a_loss_starts_an_alarm_and_the_lock_ends_it(tmp_path):
    run(*ISOLATED, sys.executable, "-m", "tests.deploy.test_zoneminder", tmp_path, cwd=ROOT)


def cut_and_mend(folder):
    tables = {
        "buses": {"rack": {"type": "spi", "backend": "sim"}},
        "devices": {"gate": {"model": "ISL59605", "bus": "rack", "select": 17, "name": "Tür|Nord"}},
        "outputs": {"zm": {"type": "zoneminder", "host": HOST, "cameras": {"gate": 1}}},
    }
    with (
        zoneminder(folder) as zm,
        Broker(folder) as broker,
        Watcher(broker) as watcher,
        Daemon(folder, broker, **tables).start(watcher) as daemon,
    ):

        def wait_events(*wanted):
            query = "SELECT concat(Cause, if(EndDateTime IS NULL, ' open', ' ended')) FROM zm.Events ORDER BY Id"
            zm.wait_for(lambda: zm.sql(query).splitlines() == list(wanted), f"the events {wanted}", 60)

        def simulate(fault):
            assert run_headend("do", "gate", "simulate", f"fault={fault}", "-c", daemon.config_path).returncode == 0

        watcher.next_event("gate", "lock")
        simulate("cut")
        wait_events("Signal loss open")
        zm.wait_for(lambda: int(zm.sql("SELECT count(*) FROM zm.Frames WHERE Type = 'Alarm'")) > 10, "frames", 60)
        wait_events("Signal loss open")
        simulate("restore")
        wait_events("Signal loss ended")
        assert "Tur Nord lost its video signal" in zm.sql("SELECT Notes FROM zm.Events")
        assert run_headend("test-output", "zm", "-c", daemon.config_path).returncode == 0
        wait_events("Signal loss ended", "Test ended")


if __name__ == "__main__":
    cut_and_mend(Path(sys.argv[1]))
