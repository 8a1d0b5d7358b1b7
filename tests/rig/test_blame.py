"""The rig blames the host for what the host does, and not for what a test does to the power or to the process."""

import subprocess
import sys
from contextlib import contextmanager

import pytest

from tests.rig import Rig
from tests.support import wait_for

LENGTH, RATE = "frame of the wrong length", "register configuration with a reserved data rate"
HOST = """
import sys, gpiod, smbus2, spidev
from gpiod.line import Direction, Value
dev = sys.argv[1]
lines = gpiod.request_lines(f"{dev}/gpiochip0", config={3: gpiod.LineSettings(Direction.OUTPUT)})
spi, i2c = spidev.SpiDev(), smbus2.SMBus(f"{dev}/i2c-1")
spi.open_path(f"{dev}/spidev0.0")
spi.max_speed_hz = 400_000
select, deselect = lambda: lines.set_value(3, Value.ACTIVE), lambda: lines.set_value(3, Value.INACTIVE)
send = lambda *data: spi.writebytes2(data)
for line in sys.stdin:
    exec(line)
    print(flush=True)
"""


@contextmanager
def host_on(rig):
    """Gives a function that has a process on the rig run one line of Python."""
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", HOST, rig.dev], env=rig.env, stdin=pipe, stdout=pipe) as child:

        def run(line):
            child.stdin.write(f"{line}\n".encode())
            child.stdin.flush()
            assert child.stdout.readline() == b"\n"

        yield run


@pytest.mark.rig
@pytest.mark.parametrize("powers", [(1, 0), (0, 1), (0, 0)])
def test_a_frame_is_judged_whatever_the_power_does_and_only_a_powered_chip_obeys(tmp_path, powers):
    rig = Rig(tmp_path)
    chip, _ = rig.equalizer(0, 3), rig.modem(1)
    with host_on(rig) as host:

        def frame(first, second):
            chip.powered = powers[0]
            host(f"select(); send({first})")
            chip.powered = powers[1]
            host(f"send({second}); deselect()")

        frame("0x05", "0x02")
        assert (chip.faults, chip.written) == ([], [])
        chip.powered = 1
        host("select(); send(0x05, 0x02); deselect()")
        assert (chip.faults, chip.written) == ([], [(5, 2)])
        frame("0x05", "0x02, 0x00")
        assert chip.faults == [LENGTH]


@pytest.mark.rig
def test_a_rate_that_a_brown_out_wiped_is_the_hosts_fault_only_once_it_has_seen_that(tmp_path):
    rig = Rig(tmp_path)
    _, modem = rig.equalizer(0, 3), rig.modem(1)
    with host_on(rig) as host:
        host("i2c.write_byte_data(0x1C, 0x0A, 0x0A)")
        modem.power_cycle()
        host("i2c.write_byte_data(0x1C, 0x01, 0x61)")
        assert modem.faults == []
        modem.power_cycle()
        host("i2c.read_byte_data(0x1C, 0x0A); i2c.write_byte_data(0x1C, 0x01, 0x61)")
        assert modem.faults == [RATE]


def test_power_that_comes_and_goes_under_a_polling_daemon_breaks_no_rule(rack, start):
    rack.defaults = {**rack.defaults, "poll_interval": 0.005}
    rack.decoder(bus=1)
    chips = [rack.equalizer("gate"), rack.equalizer("yard", bus=1), rack.equalizer("door", bus=1)]
    chips.append(rack.modem("lobby", board={}, settings={"tx_rate_mbps": 36}))
    rack.rig.spi[0].timed = rack.rig.spi[1].timed = rack.rig.i2c[1].timed = 1
    start()

    def flicker_until_read():
        for _ in range(200):
            for chip in chips:
                chip.powered = 0
            for chip in chips:
                chip.power_cycle()
        return all(chip.reads > goal for chip, goal in zip(chips, goals, strict=True))

    goals = [chip.reads + 30 for chip in chips]
    wait_for(flicker_until_read, "more reads of each chip")
    assert rack.rig.faults == {}


def test_a_frame_that_a_kill_cut_short_breaks_no_rule(rack, start, daemon):
    gate = rack.equalizer("gate")
    start()
    rack.rig.spi[0].stalled_at_bit = 8
    wait_for(lambda: gate.bit == 8, "the bus to hang in the middle of a frame")
    daemon.kill()
    rack.rig.spi[0].stalled_at_bit, reads = 0, gate.reads
    daemon.start().wait_for(lambda: gate.reads > reads, "a read by the next daemon")
    assert rack.rig.faults == {}
