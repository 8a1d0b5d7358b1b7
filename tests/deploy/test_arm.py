"""Emulated ARM: the installer on a 32-bit system, and the service on a 64-bit kernel's own drivers."""

import shutil
from pathlib import Path

from tests.deploy.boxes import chroot, installed
from tests.deploy.vm import build_arm64_module, run_in_vm
from tests.packaging.installed import try_demo

RACK = Path(__file__).with_name("rack")
# Emulation is many times slower than a Raspberry Pi.
DROP_IN = "[Service]\nTimeoutStartSec=600\nWatchdogSec=120\n"
SCRIPT = r"""
trap 'journalctl -u headend -o cat --no-pager | cat; sleep 1' EXIT
uname -mr
modprobe -a spi-gpio i2c-dev i2c-mux-pca954x
insmod /root/rack.ko
cd /sys/bus/i2c/devices
echo pca9548 0x70 > i2c-1/new_device
echo -2 > 1-0070/idle_state
echo pca9554 0x20 > i2c-1/new_device
udevadm settle
spi=/sys/bus/spi/devices/spi0.0
echo drivers: $(realpath $spi/../../../driver $spi/driver 1-0020/driver 1-0070/driver | xargs basename -a)
runuser -u headend -- headend doctor --config /etc/headend/headend.toml
/opt/headend/bin/python /root/trial.py
"""


def test_make_install_works_on_armhf(tmp_path):
    tree = installed("trixie", tmp_path / "tree", "armhf")
    imports = "import gpiod, smbus2, spidev, sysconfig; print(sysconfig.get_config_var('MULTIARCH'))"
    assert chroot(tree, f'/opt/headend/bin/python -c "{imports}"').strip() == "arm-linux-gnueabihf"
    program = tmp_path / "headend"
    program.write_text(f'#!/bin/sh\nexec chroot {tree} env -i /usr/local/bin/headend "$@"\n')
    program.chmod(0o755)
    try_demo(program, tmp_path)
    shutil.rmtree(tree)


def test_the_service_sees_cuts_and_writes_modes_through_an_arm64_kernels_drivers(tmp_path):
    module = build_arm64_module(RACK / "rack.c", tmp_path)
    tree = installed("trixie", tmp_path / "installed", "arm64")
    shutil.copy(module, tree / "root")
    chroot(tree, "systemctl disable headend")  # trial.py starts it, once the rack is there
    files = {
        "etc/headend/headend.toml": (RACK / "headend.toml").read_text(),
        "etc/systemd/system/headend.service.d/trial.conf": DROP_IN,
        "root/trial.py": (RACK / "trial.py").read_text(),
    }
    output = run_in_vm(tree, files, SCRIPT, tmp_path, "arm64")
    shutil.rmtree(tree)
    print(output)
    assert {
        "drivers: spi_gpio spidev pca953x pca954x",
        "writes to equalizers at the start: 0",
        *(f"{equalizer} cut: no_signal" for equalizer in ("gate", "dock", "cam-5", "cam-200")),
        *(f"{modem} cut: no_carrier" for modem in ("lobby", "lift")),
        "gate written; register 0x05 of each: 2 0 0 0",  # 10b is Lock Until Reset
        "dock written; register 0x05 of each: 2 2 0 0",
        "cam-5 written; register 0x05 of each: 2 2 2 0",
        "cam-200 written; register 0x05 of each: 2 2 2 2",
        "gate dead: unreachable",
        "bad frames: 0",
        "stray selects: 0",
    } <= set(output.splitlines())
