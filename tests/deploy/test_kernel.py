"""The hardened unit on a real kernel, where i2c-stub stands in for a modem behind i2c-dev."""

import shutil

from tests.deploy.boxes import installed
from tests.deploy.vm import run_in_vm

SITE = """site = "depot"
mqtt.embedded = true
buses.modems = { type = "i2c", device = "/dev/i2c-7" }
devices.lobby = { model = "TW3801", bus = "modems", address = 0x1C }
"""
# Run inside the unit's sandbox. The kernel has no SPI or GPIO device: a node that is let through is merely absent.
PROBE = """
import errno, os
for name in ("spi", "gpio", "serial"):
    try:
        os.close(os.open(f"/dev/probe-{name}", os.O_RDWR | os.O_NOCTTY))
        print("probe", name, "opened")
    except OSError as error:
        print("probe", name, "denied" if error.errno in (errno.EPERM, errno.EACCES) else "let through")
"""
# Emulation is many times slower than a Raspberry Pi.
DROP_IN = """[Service]
TimeoutStartSec=600
ExecStartPre=/usr/bin/python3 /opt/probe.py
"""
SCRIPT = r"""
trap 'journalctl -u headend -o cat --no-pager | cat; sleep 1' EXIT
status() {
    for _ in $(seq 120); do
        systemctl show headend --value -p StatusText | grep -F "$1" && return
        sleep 1
    done
    return 1
}
set_register() { /root/busybox i2cset -y "$bus" 0x1c "$@"; }
uname -r
status "0 up, 0 down, 1 unknown"
modprobe i2c-stub chip_addr=0x1c
udevadm settle
bus=$(dirname "$(grep -l stub /sys/class/i2c-dev/*/name)"); bus=${bus##*-}
stat -c 'node %G %a' "/dev/i2c-$bus"
set_register 0x00 0x80
set_register 0x44 0x38
sed -i "s/i2c-7/i2c-$bus/" /etc/headend/headend.toml
systemctl reload headend
status "1 up, 0 down"
set_register 0x44 0x00
status "0 up, 1 down"
echo "restarts $(systemctl show headend --value -p NRestarts)"
"""
# Open to all, so that only the unit can deny them.
NODES = """c /dev/probe-spi 0666 - - - 153:0
c /dev/probe-gpio 0666 - - - 254:15
c /dev/probe-serial 0666 - - - 4:64
"""


def test_the_unit_reaches_i2c_dev_and_no_other_kind_of_device(tmp_path):
    tree = installed("trixie", tmp_path / "installed")
    shutil.copy("/bin/busybox", tree / "root")
    files = {
        "etc/headend/headend.toml": SITE,
        "etc/systemd/system/headend.service.d/trial.conf": DROP_IN,
        "etc/tmpfiles.d/probes.conf": NODES,
        "opt/probe.py": PROBE,
    }
    output = run_in_vm(tree, files, SCRIPT, tmp_path)
    shutil.rmtree(tree)
    print(output)
    assert {
        "node i2c 660",
        "Links: 1 up, 0 down, 0 unknown. Broker: connected.",
        "Links: 0 up, 1 down, 0 unknown. Broker: connected.",
        "restarts 0",
        "probe spi let through",
        "probe gpio let through",
        "probe serial denied",
    } <= set(output.splitlines())
