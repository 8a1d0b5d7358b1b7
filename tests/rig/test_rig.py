"""Checks the rig itself through the real spidev, gpiod and smbus2 packages."""

import subprocess
import sys
import time

import pytest

from tests.rig import KERNEL_CS, Rig
from tests.support import ROOT


@pytest.mark.rig
def test_the_rig_answers_a_good_host_and_catches_a_bad_one(tmp_path):
    rig = Rig(tmp_path)
    good, misread, delay = rig.equalizer(0, 3), rig.equalizer(0, 4), rig.delay_line(0, 5)
    rig.equalizer(1, KERNEL_CS)
    modem, abused = rig.modem(1, 0x1D), rig.modem(1, 0x1E)
    modem.rs_errors, rig.pins(2)[1] = 0x010203, 1

    subprocess.run([sys.executable, "-m", "tests.rig.test_rig", rig.dev], env=rig.env, cwd=ROOT, check=True)

    assert (good.faults, good.written) == ([], [(5, 2)])
    assert "wrong clock edge" in misread.faults
    assert (delay.faults, delay.written) == ([], [(2, 25)])
    assert (modem.faults, len(abused.faults)) == ([], 3)
    assert set(rig.faults) == {"spidev0.0 select 4", "i2c-1 address 0x1E"}


def host(dev):
    import gpiod
    import smbus2
    import spidev
    from gpiod.line import Direction, Value

    low = gpiod.LineSettings(direction=Direction.OUTPUT, output_value=Value.INACTIVE)
    inverted = gpiod.LineSettings(direction=Direction.OUTPUT, output_value=Value.INACTIVE, active_low=True)
    lines = gpiod.request_lines(f"{dev}/gpiochip0", config={(3, 4): low, 5: inverted})
    spi = spidev.SpiDev()
    spi.open_path(f"{dev}/spidev0.0")
    spi.max_speed_hz = 400_000

    def frame(line, mode, sent, read=False):
        spi.mode = mode
        lines.set_value(line, Value.ACTIVE)
        spi.writebytes2(sent)
        spi.mode = 1
        got = spi.readbytes(1)[0] if read else None
        lines.set_value(line, Value.INACTIVE)
        return got

    for three_wire in (False, True):
        spi.threewire = three_wire
        assert frame(3, 0, [0x80], read=True) == 0x31
    frame(3, 0, [0x05, 0x02])
    assert frame(3, 0, [0x85], read=True) == 0x02
    assert frame(4, 1, [0x80], read=True) != 0x31
    frame(5, 1, [0x59])

    with gpiod.request_lines(f"{dev}/gpiochip2", config={(0, 1): gpiod.LineSettings(Direction.INPUT)}) as pins:
        assert pins.get_values() == [Value.INACTIVE, Value.ACTIVE]

    other = spidev.SpiDev()
    other.open_path(f"{dev}/spidev1.0")
    other.max_speed_hz = 400_000
    assert other.xfer2([0x80, 0])[1] == 0x18  # mode 0 throughout reads one bit late

    with smbus2.SMBus(f"{dev}/i2c-1") as i2c:
        assert i2c.read_byte_data(0x1D, 0x44) == 0x38
        for register, value in ((0x1F, 3), (0x1E, 1), (0x1E, 0), (0x27, 1)):
            i2c.write_byte_data(0x1D, register, value)
        assert [i2c.read_byte_data(0x1D, r) for r in (0x22, 0x23, 0x43, 0x40)] == [0xF1, 0xC0, 0, 0xFF]
        time.sleep(0.3)
        assert [i2c.read_byte_data(0x1D, r) for r in (0x43, 0x40, 0x41, 0x42)] == [1, 3, 2, 1]
        i2c.write_byte_data(0x1E, 0x26, 0x19)
        i2c.write_byte_data(0x1E, 0x01, 0x61)
        i2c.read_i2c_block_data(0x1E, 0x40, 3)
        with pytest.raises(OSError) as unanswered:
            i2c.read_byte_data(0x1C, 0)
        assert unanswered.value.errno == 121


if __name__ == "__main__":
    host(sys.argv[1])
