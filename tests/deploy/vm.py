"""Boots a tree on Debian's own kernel under qemu, which enforces what a container does not. It has no network."""

import shutil
from dataclasses import dataclass

from tests.deploy.boxes import bare, chroot
from tests.deploy.trees import ARM64_CPU, cached, run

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
TTYPath=/dev/{port}
[Install]
WantedBy=multi-user.target
"""


@dataclass(frozen=True)
class Machine:
    qemu: tuple[str, ...]
    console: str
    output_device: str  # a second serial port, for the script alone
    output_port: str


MACHINES = {
    "amd64": Machine(("qemu-system-x86_64",), "ttyS0", "isa-serial,index=1", "ttyS1"),
    "arm64": Machine(("qemu-system-aarch64", "-machine", "virt", "-cpu", ARM64_CPU), "ttyAMA0", "pci-serial", "ttyS0"),
}


def kernel(arch):
    """Debian's linux-image and busybox-static, unpacked."""

    def build(folder):
        tree = folder / "tree"
        folder.mkdir()
        run("cp", "-a", bare("trixie"), tree)
        image = f"$(apt-cache depends linux-image-{arch}:{arch} | awk '/Depends: linux-image/ {{ print $2 }}')"
        download = f"apt-get download {image} busybox-static:{arch}"
        chroot(tree, f"dpkg --add-architecture {arch}; apt-get update; cd /tmp; {download}")
        for package in tree.glob("tmp/*.deb"):
            run("dpkg-deb", "-x", package, folder)
        shutil.rmtree(tree)
        (folder / "lib").symlink_to("usr/lib")
        run("depmod", "-b", folder, _version(folder))

    return cached(f"kernel-{arch}", build)


def build_arm64_module(source, folder):
    """Cross-compiles one C file for that kernel, and returns the module."""
    version = _version(kernel("arm64"))
    release = version.removesuffix("-arm64")

    def build(tree):
        run("cp", "-a", bare("trixie"), tree)
        # The headers are only unpacked, as installing them would bring the kernel too.
        script = f"""dpkg --add-architecture arm64; apt-get update
            apt-get install -y --no-install-recommends make gcc-aarch64-linux-gnu linux-kbuild-{release}
            cd /tmp; apt-get download linux-headers-{version}:arm64 linux-headers-{release}-common
            for package in *.deb; do dpkg-deb -x $package /; done"""
        chroot(tree, script)

    tree = folder / "compiler"
    run("cp", "-a", cached(f"compiler-{version}", build), tree)
    shutil.copy(source, tree / "mnt")
    (tree / "mnt/Kbuild").write_text(f"obj-m := {source.stem}.o\n")
    chroot(tree, f"make -C /usr/src/linux-headers-{version} M=/mnt CONFIG_DEBUG_INFO_BTF_MODULES= modules")
    module = shutil.copy(tree / f"mnt/{source.stem}.ko", folder)
    shutil.rmtree(tree)
    return module


def _version(kernel):
    return next(kernel.glob("boot/vmlinuz-*")).name.removeprefix("vmlinuz-")


def _initrd(kernel, folder):
    for name in ("bin", "dev", "modules", "root"):
        (folder / name).mkdir(parents=True)
    shutil.copy(kernel / "usr/bin/busybox", folder / "bin")
    wanted = ("virtio_pci", "virtio_blk", "crc32c_generic", "ext4")
    steps = run("modprobe", "-d", kernel, "-S", _version(kernel), "--show-depends", "-a", *wanted).splitlines()
    for number, module in enumerate(dict.fromkeys(step.split()[1] for step in steps if step.startswith("insmod"))):
        run("sh", "-c", 'xz -dcf "$0" > "$1"', module, folder / f"modules/{number:02}.ko")
    (folder / "init").write_text(INIT)
    (folder / "init").chmod(0o755)
    run("sh", "-c", "find init bin dev modules root | cpio -o -H newc > initrd", cwd=folder)
    return folder / "initrd"


def run_in_vm(source, files, script, folder, arch="amd64"):
    """Boots a copy of the tree `source` with `files` added, runs `script` there, and returns its output."""
    machine = MACHINES[arch]
    linux, tree, disk, output = kernel(arch), folder / "tree", folder / "disk", folder / "output"
    run("cp", "-a", source, tree)
    run("cp", "-a", linux / "usr/lib/modules", tree / "usr/lib")
    trial = TRIAL.format(port=machine.output_port)
    for name, text in {**files, "root/trial.sh": script, "etc/systemd/system/trial.service": trial}.items():
        (tree / name).parent.mkdir(parents=True, exist_ok=True)
        (tree / name).write_text(text)
    chroot(tree, "systemctl enable trial")
    run("mke2fs", "-q", "-t", "ext4", "-d", tree, disk, "3G")
    shutil.rmtree(tree)
    console = run(
        *machine.qemu,
        *("-accel", "tcg", "-m", "1024", "-nodefaults", "-nic", "none", "-display", "none"),
        *("-no-reboot", "-serial", "stdio", "-chardev", f"file,id=output,path={output}"),
        *("-device", f"{machine.output_device},chardev=output"),
        *("-kernel", linux / f"boot/vmlinuz-{_version(linux)}", "-initrd", _initrd(linux, folder / "initrd")),
        *("-append", f"console={machine.console} quiet panic=-1"),
        *("-drive", f"file={disk},format=raw,if=virtio,cache=unsafe"),
        input="",
        timeout=900,
    )
    disk.unlink()
    return output.read_text() or console
