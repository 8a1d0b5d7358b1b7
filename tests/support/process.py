"""Child processes that log to a file, and ports for them to listen on."""

import random
import signal
import socket
from contextlib import contextmanager
from pathlib import Path

from tests.support.forking import spawn
from tests.support.waiting import TIMEOUT, wait_for

ROOT = Path(__file__).resolve().parents[2]
HOST = "127.0.0.1"
_claims = []


def free_port():
    """A loopback port that stays free while its server restarts.

    It is below the range of outgoing connections, and holding its UDP twin keeps parallel tests off it.
    """
    for port in random.SystemRandom().sample(range(20000, 32000), 200):
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind((HOST, port))
            with socket.socket() as probe:
                probe.bind((HOST, port))
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        if len(_claims) > 100:
            _claims.pop(0).close()
        return port
    raise OSError("There is no free loopback port.")


class Process:
    """A program that can be started again and again. Leaving a `with` block kills it."""

    def __init__(self, command, log_path, env=None):
        self.command, self.log_path, self.env = command, Path(log_path), env
        self.log_path.parent.mkdir(parents=True, exist_ok=True)
        self.log_path.write_bytes(b"")
        self._child = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def pid(self):
        return self._child.pid

    @property
    def running(self):
        return self._child is not None and self._child.poll() is None

    @property
    def output(self):
        """Both output streams of all its runs."""
        return self.log_path.read_text(encoding="utf-8", errors="replace")

    def launch(self):
        """Starts it, and waits for nothing."""
        assert not self.running, "it is running already"
        with self.log_path.open("ab") as log:
            self._child = spawn(self.command, env=self.env, cwd=ROOT, stdout=log, stderr=log)
        return self

    def start(self):
        """Starts it. Subclasses wait until it is ready."""
        return self.launch()

    def signal(self, number):
        self._child.send_signal(number)

    def wait_exit(self, timeout=TIMEOUT):
        wait_for(lambda: not self.running, "the process to exit", timeout, self._tail)
        return self._child.returncode

    def stop(self, timeout=TIMEOUT):
        """Ends it with SIGTERM, and returns its exit code."""
        self.signal(signal.SIGTERM)
        self.thaw()
        return self.wait_exit(timeout)

    def kill(self):
        if self.running:
            self._child.kill()
            self._child.wait()

    def restart(self):
        self.stop()
        return self.start()

    def freeze(self):
        """Makes it go silent with its connections open."""
        self.signal(signal.SIGSTOP)

    def thaw(self):
        self.signal(signal.SIGCONT)

    @contextmanager
    def frozen(self):
        self.freeze()
        try:
            yield
        finally:
            self.thaw()

    def wait_for(self, condition, what, timeout=TIMEOUT):
        """Like the function of this name, but it fails at once if the process exits."""

        def met():
            was_running, found = self.running, condition()
            if not (found or was_running):
                raise AssertionError(f"Exit code {self._child.returncode} while waiting for {what}:\n{self._tail()}")
            return found

        return wait_for(met, what, timeout, self._tail)

    def wait_output(self, text, timeout=TIMEOUT):
        self.wait_for(lambda: text in self.output, f"{text!r} in the output", timeout)

    def _tail(self):
        return "\n".join(self.output.splitlines()[-40:])
