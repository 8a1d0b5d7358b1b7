"""A Debian box to install the service on: a tree that is entered by chroot, or booted by systemd-nspawn."""

import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.deploy.trees import ARM64_CPU, CA_BUNDLE, cached, minbase, run
from tests.support import ROOT
from tests.support.waiting import wait_for

ENV = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin", "HOME": "/root", "DEBIAN_FRONTEND": "noninteractive"}
CHECKOUT = "/root/headend"
INSTALL = f"cd {CHECKOUT} && systemd/install.sh"


def chroot(tree, script):
    """With this machine's network, for apt and pip. No service is started here."""
    for name in ("etc/resolv.conf", "etc/hosts"):
        shutil.copyfile(Path("/", name), tree / name)
    private = ("unshare", "--mount", "--pid", "--kill-child", f"--mount-proc={tree}/proc")
    env = ENV | ({"QEMU_CPU": ARM64_CPU} if (tree / "usr/lib/ld-linux-aarch64.so.1").is_symlink() else {})
    return run(*private, "chroot", tree, "bash", "-ec", script, env=env)


def bare(suite, arch="amd64"):
    """Debian with systemd, and with neither Python nor a compiler."""

    def build(tree):
        run("cp", "-a", minbase(suite, arch), tree)
        chroot(tree, "apt-get update; apt-get install -y --no-install-recommends systemd systemd-sysv dbus udev kmod")

    return cached(f"systemd-{suite}-{arch}", build)


def installed(suite, tree, arch="amd64", target="install"):
    """Runs `make install`, or another target, on a bare tree, as when an image is prepared."""
    run("cp", "-a", bare(suite, arch), tree)
    checkout = tree / CHECKOUT.lstrip("/")
    for name in run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (checkout / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, checkout / name)
    shutil.copy(CA_BUNDLE, tree / "etc/pip-ca.crt")
    (tree / "etc/pip.conf").write_text("[global]\ncert = /etc/pip-ca.crt\n")
    chroot(tree, f"apt-get update; apt-get install -y --no-install-recommends make; make -C {CHECKOUT} {target}")
    return tree


def keep_wheels(tree):
    """So that the installer can run again in that tree with no network."""
    download = "/opt/headend/bin/pip download --dest /root/wheels"
    chroot(tree, f"{download} --no-deps -r {CHECKOUT}/requirements/hardware.txt")
    chroot(tree, f"{download} certifi hatchling setuptools wheel")
    (tree / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /root/wheels\n")


class Box:
    """A booted tree. It has a loopback of its own, and no other network."""

    def __init__(self, tree, init, unit="headend"):
        self.tree, self._init, self._unit = tree, init, unit
        self._shell = ["nsenter", "--all", "--target", str(init), "bash", "-ec"]

    def of(self, unit):
        """The same box, with `show` and `log` for another service."""
        return Box(self.tree, self._init, unit)

    def run(self, script):
        return run(*self._shell, script, env=ENV).strip()

    def attempt(self, script):
        command = [*self._shell, script]
        return subprocess.run(command, env=ENV, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)

    def write(self, path, text):
        file = self.tree / path.lstrip("/")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)

    def show(self, name):
        return self.attempt(f"systemctl show {self._unit} --value -p {name}").stdout.strip()

    def log(self):
        return self.attempt(f"journalctl -u {self._unit} -o cat").stdout

    def wait_show(self, name, value):
        wait_for(lambda: self.show(name) == value, f"{name}={value}", 120, lambda: f"{self.show(name)}\n{self.log()}")


@contextmanager
def booted(tree):
    """One at a time: two would share a control group."""
    options = ["--register=no", "--keep-unit", "--private-network", "--link-journal=no", "--console=pipe"]
    console = tree.with_suffix(".console")
    with console.open("w") as output:
        command = ["systemd-nspawn", "--quiet", "--directory", tree, *options, "--boot"]
        nspawn = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)

    def init():
        found = subprocess.run(["pgrep", "-P", str(nspawn.pid), "-x", "systemd"], capture_output=True, text=True)
        return found.stdout.strip()

    try:
        yield Box(tree, wait_for(init, "systemd to boot", 60, console.read_text))
    finally:
        nspawn.terminate()  # an orderly shutdown
        nspawn.wait(120)
