"""The Dockerfile, built by buildah on a bare Debian tree, and the daemon run from the result."""

import json
import os
import signal
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.deploy.trees import CA_BUNDLE, CACHE, minbase, run
from tests.support import ROOT, Daemon, Process, Watcher, free_port, wait_for

pytestmark = pytest.mark.timeout(1200)

# As in compose.yaml: the command is process 1, and only the volume, /tmp and /dev/shm can be written.
ENTER = """
set -e; root=$1 data=$2 user=$3; shift 3
mount --bind -o ro "$root" "$root"
mount -t proc proc "$root/proc"
mount -t tmpfs tmpfs "$root/tmp"
mount --bind "$data/shm" "$root/dev/shm"
mount --bind "$data/state" "$root/var/lib/headend"
mount --bind -o ro "$data/etc" "$root/etc/headend"
exec chroot --userspec="$user" "$root" env -i "$@"
"""


@dataclass
class Container:
    root: Path
    config: dict
    data: Path

    def command(self, *command):
        enter = ["unshare", "--mount", "--pid", "--kill-child", "sh", "-c", ENTER, "sh"]
        return [*enter, self.root, self.data, self.config["User"], *self.config["Env"], *map(str, command)]

    def is_healthy(self):
        kind, script = self.config["Healthcheck"]["Test"]
        assert kind == "CMD-SHELL"
        code = subprocess.run(self.command("sh", "-c", script), capture_output=True, check=False).returncode
        assert code in (0, 1)
        return code == 0

    @contextmanager
    def running(self, *arguments):
        """Yields the process, and the id of the daemon within it."""
        command = self.command(*self.config["Entrypoint"], *arguments)
        with Process(command, self.data / "log").launch() as process:
            process.wait_for(self.is_healthy, "the health check to pass", 60)
            pid = int(Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text())
            try:
                yield process, pid
            finally:
                if process.running:  # the change of user has undone --kill-child
                    with suppress(ProcessLookupError):
                        os.kill(pid, signal.SIGKILL)


@pytest.fixture(scope="module")
def image():
    base_tree = minbase()
    with tempfile.TemporaryDirectory(dir=CACHE, prefix="buildah-") as folder:

        def buildah(*arguments):
            storage = ["--storage-driver", "vfs", "--root", f"{folder}/root", "--runroot", f"{folder}/run"]
            return run("buildah", *storage, *arguments, env={**os.environ, "BUILDAH_ISOLATION": "chroot"}).strip()

        # The tree stands in for the base image, so no image registry is needed.
        buildah("from", "--name", "base", "scratch")
        buildah("add", "--quiet", "base", base_tree, "/")
        buildah("commit", "--quiet", "--rm", "base", "docker.io/library/debian:trixie-slim")
        # The build trusts what the host trusts, as it must behind a proxy that inspects TLS.
        pip_config = Path(folder, "pip.conf")
        pip_config.write_text("[global]\ncert = /run/host-ca.crt\n")
        mounts = ["-v", f"{CA_BUNDLE}:/run/host-ca.crt:ro", "-v", f"{pip_config}:/etc/pip.conf:ro"]
        buildah("bud", "--pull-never", "--format", "docker", *mounts, "-t", "headend", ROOT)
        buildah("from", "--pull-never", "--name", "result", "headend")
        config = json.loads(buildah("inspect", "--type", "image", "headend"))["Docker"]["config"]
        yield Path(buildah("mount", "result")), config


@pytest.fixture
def container(image, tmp_path):
    root, config = image
    for folder in (tmp_path / "etc", tmp_path / "shm", root / "dev/shm", root / "etc/headend"):
        folder.mkdir(exist_ok=True)
    (tmp_path / "shm").chmod(0o1777)
    run("cp", "-a", root / "var/lib/headend", tmp_path / "state")  # a new volume takes the image's owner and mode
    return Container(root, config, tmp_path)


def test_it_is_not_root_and_has_the_hardware_extra_but_no_compiler(container):
    assert run(*container.command("id", "-un")).strip() == "headend"
    run(*container.command("python", "-c", "import gpiod, smbus2, spidev"))
    run(*container.command("python", "-c", "import ssl; assert ssl.create_default_context().get_ca_certs()"))
    tools = [found.name for folder in ("usr/bin", "opt/headend/bin") for found in (container.root / folder).iterdir()]
    assert "headend" in tools
    assert [name for name in tools if name in ("cc", "as", "ld", "make", "pip") or "gcc" in name] == []


def test_the_demo_runs(container):
    port = free_port()
    with container.running("demo", "--port", port) as (process, pid), Watcher(port, "demo") as watcher:
        watcher.wait_state("gate", link="locked")
        watcher.do("gate", "simulate", fault="cut")
        watcher.wait_event("gate", "loss", reason="no_signal")
        os.kill(pid, signal.SIGTERM)
        assert process.wait_exit() == 0


def test_the_health_check_fails_while_the_daemon_is_frozen_and_sigterm_stops_it(container, broker, watcher):
    buses = {"rack": {"type": "spi", "backend": "sim"}}
    devices = {"gate": {"model": "ISL59605", "bus": "rack", "select": 1}}
    Daemon(container.data / "etc", broker, state_dir=None, buses=buses, devices=devices).write_config()
    assert not container.is_healthy()
    with container.running(*container.config["Cmd"]) as (process, pid):
        watcher.next_event("gate", "lock")
        assert list((container.data / "state").iterdir()), "the journal is in the volume"

        os.kill(pid, signal.SIGSTOP)
        wait_for(lambda: not container.is_healthy(), "the health check to fail")
        os.kill(pid, signal.SIGCONT)
        wait_for(container.is_healthy, "the health check to pass again")

        os.kill(pid, signal.SIGTERM)
        assert process.wait_exit() == 0
        assert "Stopped" in process.output
        watcher.wait_status("offline")


def test_a_missing_config_is_named(container):
    command = container.command(*container.config["Entrypoint"], *container.config["Cmd"])
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == os.EX_CONFIG
    assert "/etc/headend/headend.toml cannot be read" in done.stderr
