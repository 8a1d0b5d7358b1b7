"""Commands that are refused, repeated or cut short hide no cut and leave nothing behind.

The daemon runs in this process, on the simulator, because these need a write to fail or pause at a chosen point.
"""

import asyncio
import threading
import time

import anyio
import pytest

from headend import Daemon, parse_config
from headend.core.commands import Command
from headend.core.messages import DeviceState
from headend.sim import Simulator
from headend.support.errors import ChipError
from tests.support import HOST, free_port, matches

EQUALIZER = {"model": "ISL59605", "bus": "spi", "select": 1}
MODEM = {"model": "TW3801", "bus": "i2c", "address": 0x1C, "board": {"io": "phy"}}


class Bench:
    def __init__(self, folder):
        self.state_dir, self.simulator, self.port = folder, Simulator(), free_port()

    def config(self, device, **keys):
        buses = {name: {"type": name, "backend": "sim"} for name in ("spi", "i2c")}
        site = {"site": "depot", "state_dir": str(self.state_dir), "mqtt": {"host": HOST, "port": self.port}}
        return parse_config({**site, "buses": buses, "devices": {"gate": {**device, **keys}}})

    def run(self, device, **keys):
        self.daemon = Daemon(self.config(device, **keys), backends={"sim": self.simulator})
        return self.daemon

    @property
    def chip(self):
        return self.simulator["gate"]

    def send(self, action=None, **arguments):
        result = asyncio.get_running_loop().create_future()
        self.daemon.site.submit(Command("gate", result.set_result, "test", action, arguments))
        return result

    def is_in(self, **state):
        return any(matches(each.payload, state) for each in self.daemon.site.message_bus.latest(DeviceState))

    async def reaches(self, **state):
        with anyio.fail_after(20), self.daemon.site.message_bus.subscribe(DeviceState) as states:
            while not self.is_in(**state):
                await anext(states)


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


async def test_a_stop_while_an_upstream_window_opens_still_closes_it(bench):
    async with bench.run(EQUALIZER):
        await bench.reaches(link="locked")
        write, has_written = bench.chip.write, threading.Event()
        bench.chip.write = lambda *arguments: (write(*arguments), has_written.set(), time.sleep(0.05))
        bench.send("upstream_window", seconds=60)
        await anyio.to_thread.run_sync(has_written.wait)
    assert bench.chip.written == [(0x04, 0x0C), (0x04, 0x00)]


async def test_a_set_that_fails_half_way_is_undone_after_a_restart(bench):
    async with bench.run(EQUALIZER):
        await bench.reaches(link="locked")
        write = bench.chip.write

        def write_once(*arguments):
            if bench.chip.written:
                raise ChipError("the wire fell off.")
            write(*arguments)

        bench.chip.write = write_once
        assert (await bench.send(eq_disable="on", mode="manual"))["status"] == "error"
    assert bench.chip.registers[0x04] == 0x0C
    bench.chip.write = write
    async with bench.run(EQUALIZER):
        await bench.reaches(settings={"eq_disable": "pin", "mode": "continuous"})


async def test_a_refused_window_hides_no_cut(bench):
    (bench.state_dir / "file").touch()
    bench.state_dir /= "file/state"
    async with bench.run(EQUALIZER):
        await bench.reaches(link="locked")
        assert "journal cannot be written" in (await bench.send("upstream_window", seconds=60))["error"]
        bench.chip.cut()
        await bench.reaches(up=0)


async def test_a_rate_that_is_set_again_and_again_hides_no_cut(bench):
    async with bench.run(MODEM, settings={"tx_rate_mbps": 36}):
        await bench.reaches(link="locked", settings={"tx_rate_mbps": 36})
        bench.chip.cut()
        with anyio.fail_after(20):
            while not bench.is_in(up=0):
                assert (await bench.send(tx_rate_mbps=36))["status"] == "ok"
                await anyio.sleep(0.1)


async def test_a_commanded_value_that_no_longer_fits_blocks_no_other(bench):
    async with bench.run(EQUALIZER) as daemon:
        await bench.reaches(link="locked")
        await bench.send(manual_length_ft=3000)
        await daemon.reload(bench.config(EQUALIZER, settings={"manual_cable": "steel_coax", "mode": "manual"}))
        await bench.reaches(alarms=[], settings={"manual_cable": "steel_coax", "mode": "manual"})


async def test_flapping_clears_while_the_chip_is_dead(bench):
    async with bench.run(EQUALIZER, flap_count=2, flap_window=3, loss_after=0, lock_after=0):
        for _ in range(2):
            bench.chip.restore()
            await bench.reaches(link="locked")
            bench.chip.cut()
            await bench.reaches(up=0)
        bench.chip.power_off()
        await bench.reaches(alarms=["flapping", "unreachable"])
        await bench.reaches(alarms=["unreachable"])
