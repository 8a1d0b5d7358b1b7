"""The real daemon, as a process of its own."""

import json
import os
import signal
import subprocess
import sys
import zlib
from pathlib import Path
from tempfile import TemporaryFile

from tests.support.broker import MOSQUITTO
from tests.support.forking import spawn
from tests.support.process import HOST, Process
from tests.support.waiting import TIMEOUT, matches
from tests.support.watcher import SITE, Watcher


def headend(*arguments):
    """The command line for `headend ...`."""
    return [sys.executable, "-m", "headend", *map(str, arguments)]


def run_headend(*arguments, env=None):
    """Runs a command that ends by itself."""
    command = headend(*arguments)
    with TemporaryFile("w+") as stdout, TemporaryFile("w+") as stderr:
        child = spawn(command, env=env, cwd=Path.cwd(), stdout=stdout, stderr=stderr)
        try:
            code = child.wait(timeout=60)
        finally:
            child.kill()
            child.wait()
        stdout.seek(0)
        stderr.seek(0)
        return subprocess.CompletedProcess(command, code, stdout.read(), stderr.read())


def to_toml(config):
    """Keys whose value is None are left out."""
    return "\n".join(_pairs(config)) + "\n"


def _pairs(table):
    return [f"{_value(key)} = {_value(value)}" for key, value in table.items() if value is not None]


def _value(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False, default=os.fspath)


class Daemon(Process):
    """`headend run`, with its config and state in `folder`. Edit `config`, `env` and `command` before a start.

    With a `rack` it runs on that rig and has those devices. Leaving a `with` block kills it, and fails if it has
    broken a datasheet rule.
    """

    def __init__(self, folder, broker, rack=None, **config):
        folder = Path(folder)
        self.rack = rack
        self.config_path, self.state_dir = folder / "headend.toml", folder / "state"
        self.config = {
            "site": SITE,
            "state_dir": self.state_dir,
            "buses": rack.buses if rack else {},
            "devices": rack.devices if rack else {},
            **config,
            "mqtt": {"host": HOST, "port": broker.port, **config.get("mqtt", {})},
        }
        if not MOSQUITTO:  # the daemon takes a whole `keepalive` to learn this of amqtt
            self.config["mqtt"].setdefault("protocol", "3.1.1")
        env = dict(rack.rig.env if rack else os.environ)
        env["RUNTIME_DIRECTORY"] = str(folder)
        env.pop("NOTIFY_SOCKET", None)
        super().__init__(headend("run", "--config", self.config_path), folder / "headend.log", env)

    def __exit__(self, kind, *_):
        self.kill()
        for left in self.last_seen_files():
            left.unlink()
        if kind is None and self.rack and self.rack.rig.faults:
            raise AssertionError(f"The daemon broke datasheet rules: {self.rack.rig.faults}")

    @property
    def logs(self):
        """The lines of its output that are JSON, parsed."""
        return [json.loads(line) for line in self.output.split("\n")[:-1] if line.startswith("{")]

    def last_seen_files(self):
        """Its RUNTIME_DIRECTORY may be on a disk, and then these are in /dev/shm."""
        name = f"headend-{zlib.crc32(os.fsencode(self.state_dir)):08x}-*.seen"
        return [*Path("/dev/shm").glob(name), *self.config_path.parent.glob(name)]

    def write_config(self):
        assert self.config["mqtt"].get("port"), "without a port the daemon would use this machine's own broker"
        self.config_path.write_text(to_toml(self.config), encoding="utf-8")

    def launch(self):
        self.write_config()
        if self.rack and self._child and self._child.poll() == -signal.SIGKILL:
            self.rack.rig.drop_open_frames()
        return super().launch()

    def start(self, watcher=None):
        """Starts it, and waits for its `online`. Give a `watcher` if the broker wants TLS or a login."""
        if watcher is None:
            mqtt = self.config["mqtt"]
            prefix = mqtt.get("prefix", "headend")
            with Watcher(mqtt["port"], self.config["site"], prefix=prefix, only=["status"]) as own:
                return self.start(own)
        before = len(watcher.on("status"))

        def online():  # a retained one is left over from an earlier run
            return any(each.value == "online" and not each.retained for each in watcher.on("status")[before:])

        self.launch().wait_for(online, "the daemon to come online")
        return self

    def wait_log(self, text="", timeout=TIMEOUT, **fields):
        """The first log entry that has these fields, and this text anywhere."""

        def found():
            entries = (entry for entry in self.logs if matches(entry, fields))
            return next((entry for entry in entries if any(text in str(value) for value in entry.values())), None)

        return self.wait_for(found, f"a log entry with {text!r} and {fields}", timeout)

    def add_to_path(self, folder):
        """Lets it import from `folder` ahead of what is installed."""
        self.env["PYTHONPATH"] = os.pathsep.join(filter(None, [str(folder), self.env.get("PYTHONPATH")]))
