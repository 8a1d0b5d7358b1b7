"""The Linux backend in a child process, since the rig can only be preloaded into a process as it starts."""

import pickle
import subprocess
import sys

from headend.buses.bus import load_backend
from headend.config import parse_config


class RemotePort:
    """A Port to one device at a time. What the backend raises in the child is raised here."""

    def __init__(self, rig):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._child = subprocess.Popen([sys.executable, "-P", __file__], env=rig.env, **pipes)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self._child:
            self._child.kill()

    def open(self, tables):
        """Opens the only bus and attaches the only device of this config."""
        self._call("open", tables)

    def read(self, register):
        return self._call("read", register)

    def write(self, register, value):
        self._call("write", register, value)

    def close(self):
        self._call("close")

    def _call(self, *request):
        _send(self._child.stdin, request)
        answer = pickle.load(self._child.stdout)
        if isinstance(answer, Exception):
            raise answer
        return answer


class _Host:
    def open(self, tables):
        config = parse_config(tables)
        (bus,), (device,) = config.buses.values(), config.devices.values()
        self._bus = load_backend("linux")(bus)
        self._port = self._bus.attach(device)
        self.read, self.write = self._port.read, self._port.write

    def close(self):
        self._port.close()
        self._bus.close()


def _send(pipe, value):
    pickle.dump(value, pipe)
    pipe.flush()


def _serve():
    host = _Host()
    while sys.stdin.buffer.peek():
        method, *arguments = pickle.load(sys.stdin.buffer)
        try:
            answer = getattr(host, method)(*arguments)
        except Exception as error:
            answer = error
        _send(sys.stdout.buffer, answer)


if __name__ == "__main__":
    _serve()
