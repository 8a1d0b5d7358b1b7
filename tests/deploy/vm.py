"""Boots a tree on Debian's own kernel under qemu, which enforces what a container does not. It has no network."""

import shutil

from tests.deploy.boxes import bare, chroot
from tests.deploy.trees import cached, run

INIT = """#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t devtmpfs dev /dev
for module in /modules/*; do insmod $module; done
until [ -e /dev/vda ]; do sleep 0.1; done
mount -t ext4 /dev/vda /root
exec switch_root /root /sbin/init
"""
TRIAL = """[Unit]
After=multi-user.target headend.service
SuccessAction=poweroff-force
FailureAction=poweroff-force
[Service]
Type=exec
ExecStart=/bin/bash -e /root/trial.sh
StandardOutput=tty
TTYPath=/dev/ttyS1
[Install]
WantedBy=multi-user.target
"""


def kernel():
    """Debian's linux-image, unpacked."""

    def build(folder):
        tree = folder / "tree"
        folder.mkdir()
        run("cp", "-a", bare("trixie"), tree)
        image = "$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ { print $2 }')"
        chroot(tree, f"apt-get update; cd /tmp; apt-get download {image}")
        run("dpkg-deb", "-x", *tree.glob("tmp/*.deb"), folder)
        shutil.rmtree(tree)
        (folder / "lib").symlink_to("usr/lib")
        run("depmod", "-b", folder, _version(folder))

    return cached("kernel", build)


def _version(kernel):
    return next(kernel.glob("boot/vmlinuz-*")).name.removeprefix("vmlinuz-")


def _initrd(kernel, folder):
    for name in ("bin", "dev", "modules", "root"):
        (folder / name).mkdir(parents=True)
    shutil.copy("/bin/busybox", folder / "bin")
    wanted = ("virtio_pci", "virtio_blk", "crc32c_generic", "ext4")
    steps = run("modprobe", "-d", kernel, "-S", _version(kernel), "--show-depends", "-a", *wanted).splitlines()
    for number, module in enumerate(dict.fromkeys(step.split()[1] for step in steps if step.startswith("insmod"))):
        run("sh", "-c", 'xz -dcf "$0" > "$1"', module, folder / f"modules/{number:02}.ko")
    (folder / "init").write_text(INIT)
    (folder / "init").chmod(0o755)
    run("sh", "-c", "find init bin dev modules root | cpio -o -H newc > initrd", cwd=folder)
    return folder / "initrd"


def run_in_vm(source, files, script, folder):
    """Boots a copy of the tree `source` with `files` added, runs `script` there, and returns its output."""
    linux, tree, disk, output = kernel(), folder / "tree", folder / "disk", folder / "output"
    run("cp", "-a", source, tree)
    run("cp", "-a", linux / "usr/lib/modules", tree / "usr/lib")
    for name, text in {**files, "root/trial.sh": script, "etc/systemd/system/trial.service": TRIAL}.items():
        (tree / name).parent.mkdir(parents=True, exist_ok=True)
        (tree / name).write_text(text)
    chroot(tree, "systemctl enable trial")
    run("mke2fs", "-q", "-t", "ext4", "-d", tree, disk, "3G")
    shutil.rmtree(tree)
    console = run(
        *("qemu-system-x86_64", "-accel", "tcg", "-m", "1024", "-nodefaults", "-nic", "none", "-display", "none"),
        *("-no-reboot", "-serial", "stdio", "-serial", f"file:{output}"),
        *("-kernel", linux / f"boot/vmlinuz-{_version(linux)}", "-initrd", _initrd(linux, folder / "initrd")),
        *("-append", "console=ttyS0 quiet panic=-1", "-drive", f"file={disk},format=raw,if=virtio,cache=unsafe"),
        input="",
        timeout=900,
    )
    disk.unlink()
    return output.read_text() or console
