"""Debian trees to try an install in. They are slow to make, so they are kept in $HEADEND_DEPLOY_CACHE."""

import fcntl
import os
import shutil
import subprocess
from pathlib import Path

CACHE = Path(os.environ.get("HEADEND_DEPLOY_CACHE") or "/var/tmp/headend-deploy")
CA_BUNDLE = Path("/etc/ssl/certs/ca-certificates.crt")
EMULATORS = {"armhf": "qemu-arm", "arm64": "qemu-aarch64"}
# A Raspberry Pi 4's. qemu's default has pointer authentication, which is several times slower to emulate.
ARM64_CPU = "cortex-a72"


def run(*command, **options):
    """Returns the output of a command that must succeed."""
    done = subprocess.run(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False, **options
    )
    assert done.returncode == 0, f"{command} exited with {done.returncode}:\n{done.stdout[-6000:]}"
    return done.stdout


def cached(name, build):
    """The folder `name` in the cache. If it is missing, `build(folder)` makes it, and one that fails leaves none."""
    CACHE.mkdir(parents=True, exist_ok=True)
    folder, unfinished = CACHE / name, CACHE / f"{name}.unfinished"
    with (CACHE / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            if unfinished.exists():
                run("rm", "-rf", "--one-file-system", unfinished)
            build(unfinished)
            unfinished.rename(folder)
    return folder


def minbase(suite="trixie", arch="amd64"):
    """A bare Debian. Copy it, and never change it."""
    if emulator := EMULATORS.get(arch):
        assert Path("/proc/sys/fs/binfmt_misc", emulator).exists(), "apt install qemu-user-static binfmt-support"

    def build(folder):
        assert shutil.which("debootstrap"), "apt install debootstrap"
        env = os.environ | ({"QEMU_CPU": ARM64_CPU} if arch == "arm64" else {})
        run("debootstrap", "--variant=minbase", f"--arch={arch}", suite, folder, env=env)

    return cached(f"minbase-{suite}-{arch}", build)
