"""Starts `python -m headend` as a fork of a process that has done the imports, which are most of what a test costs.

A fork is a child of this process like any other, with its own environment, streams, signals and exit code.
"""

import atexit
import ctypes
import json
import os
import signal
import socket
import subprocess
import sys
import threading
from functools import cache
from pathlib import Path

from tests.support.waiting import wait_for

is_enabled = False
"""conftest.py turns it on for each test. The benchmarks and `make chaos` measure processes that start afresh."""

PR_SET_CHILD_SUBREAPER = 36
# Python reads these only as it starts. The tests use few values of LD_PRELOAD, so each gets a server.
READ_AT_START = ("PYTHON", "LANG", "LC_", "LD_LIBRARY_PATH")
UNBUFFERED = "PYTHONUNBUFFERED"  # a fork opens its streams anew
_OWN_ENV = dict(os.environ)
_lock = threading.Lock()


def spawn(command, *, env, cwd, stdout, stderr):
    """Like `subprocess.Popen` with files for the output, which it is unless a fork will do."""
    env = dict(os.environ if env is None else env)
    if is_enabled and command[:3] == [sys.executable, "-m", "headend"] and _at_start(env) == _at_start(_OWN_ENV):
        return Fork(command, env, cwd, stdout, stderr)
    return subprocess.Popen(command, env=env, cwd=cwd, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr)


class Fork:
    """It has those parts of `subprocess.Popen` that the tests use."""

    def __init__(self, command, env, cwd, stdout, stderr):
        request = {"command": command, "env": env, "cwd": cwd, "umask": _umask()}
        with _lock, Path(os.devnull).open() as stdin:
            server = _server(env.get("LD_PRELOAD", ""))
            streams = [stream.fileno() for stream in (stdin, stdout, stderr)]
            socket.send_fds(server, [json.dumps(request, default=os.fspath).encode()], streams)
            self.pid, self.returncode = int(server.recv(100)), None
            assert server.recv(100) == b"adopted"

    def poll(self):
        return self._reap(os.WNOHANG)

    def wait(self, timeout=None):
        if timeout is not None:
            wait_for(lambda: self.poll() is not None, "the command to end", timeout)
        return self._reap(0)

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def _reap(self, options):
        if self.returncode is None:
            pid, status = os.waitpid(self.pid, options)
            if pid:
                self.returncode = os.waitstatus_to_exitcode(status)
        return self.returncode


def _at_start(env):
    return {name: value for name, value in env.items() if name.startswith(READ_AT_START) and name != UNBUFFERED}


def _umask():
    return int(Path("/proc/self/status").read_text().partition("Umask:")[2].split()[0], 8)


@cache
def _server(preload):
    """The socket to a new server. That ends when the socket closes."""
    assert ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) == 0
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        command = [sys.executable, "-P", Path(__file__).with_name("fork_server.py"), str(theirs.fileno())]
        env = {**_OWN_ENV, "LD_PRELOAD": preload}
        server = subprocess.Popen(command, env=env, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()])
    atexit.register(lambda: (ours.close(), server.wait()))
    return ours
