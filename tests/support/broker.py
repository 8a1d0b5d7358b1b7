"""An MQTT broker of one's own, on a free loopback port."""

import os
import pwd
import shutil
import socket
import sys
from pathlib import Path

from tests.support.process import HOST, Process, free_port

_PATH = os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"])
MOSQUITTO = None if os.environ.get("HEADEND_TEST_BROKER") == "amqtt" else shutil.which("mosquitto", path=_PATH)


class Broker(Process):
    """Mosquitto, or amqtt where that is missing. A `with` block starts it, and it always starts empty.

    `lines` are added to Mosquitto's config, below the listener. They can be changed between runs.
    """

    def __init__(self, folder, *lines):
        self.port, self.lines = free_port(), list(lines)
        self._config_path = Path(folder) / f"broker-{self.port}.conf"
        fallback = [sys.executable, "-P", Path(__file__).with_name("fallback_broker.py"), HOST, str(self.port)]
        command = [MOSQUITTO, "-c", self._config_path] if MOSQUITTO else fallback
        super().__init__(command, self._config_path.with_suffix(".log"))

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def start(self):
        if self.lines and not MOSQUITTO:
            raise RuntimeError("Config lines need Mosquitto: mark the test with `mosquitto`.")
        lines = [
            f"user {pwd.getpwuid(os.getuid()).pw_name}",  # root would turn into a user who cannot read our files
            "set_tcp_nodelay true",
            "max_queued_messages 0",
            f"listener {self.port} {HOST}",
            "allow_anonymous true",
            *self.lines,
        ]
        self._config_path.write_text("\n".join(lines) + "\n")
        self.launch().wait_for(self._listens, f"a broker on port {self.port}")
        return self

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0
