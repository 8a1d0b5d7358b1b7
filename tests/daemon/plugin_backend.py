"""A third-party backend, as the tests install it: each chip is a file with one byte for each register."""

import threading
import time
from pathlib import Path

from headend.buses.bus import Bus


class FilePort:
    def __init__(self, path):
        self.path, self.thread = path, threading.current_thread()

    def read(self, register):
        assert threading.current_thread() is self.thread, "a plug-in's bus was used by a second thread"
        while self.path.with_suffix(".hang").exists():
            time.sleep(0.005)
        if self.path.with_suffix(".crash").exists():
            with self.path.with_suffix(".crashes").open("ab") as tally:
                tally.write(b".")
            raise RuntimeError("a bug in the plug-in")
        return self.path.read_bytes()[register]

    def write(self, register, value):
        with self.path.open("r+b") as file:
            file.seek(register)
            file.write(bytes([value]))

    def close(self):
        pass


class FileBus(Bus):
    def __init__(self, config):
        self.folder = Path(config.options["folder"])

    def attach(self, device):
        return FilePort(self.folder / device.id)
