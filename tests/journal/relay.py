"""A TCP relay between the daemon and the broker, so that the daemon can have an outage which the watcher does not."""

import select
import socket
import threading
from contextlib import suppress

from tests.support import HOST, free_port


class Relay:
    """`mode` is "up", "down" (connections are closed) or "silent" (what is sent is kept in `swallowed`)."""

    def __init__(self, broker):
        self.port, self.mode, self.swallowed = free_port(), "up", b""
        self._target = (HOST, broker.port)
        self._listener = socket.create_server((HOST, self.port))
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.mode = "ended"
        self._thread.join()
        self._listener.close()

    def _serve(self):
        while self.mode != "ended":
            if select.select([self._listener], [], [], 0.01)[0]:
                with (
                    suppress(OSError),
                    self._listener.accept()[0] as near,
                    socket.create_connection(self._target) as far,
                ):
                    self._carry({near: far, far: near})

    def _carry(self, peers):
        has_swallowed = False
        for end in peers:
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while self.mode == "silent" or (self.mode == "up" and not has_swallowed):  # a stream with a hole is no use
            for end in select.select(list(peers), [], [], 0.01)[0]:
                if not (data := end.recv(65536)):
                    return
                if self.mode == "up" and not has_swallowed:
                    peers[end].sendall(data)
                else:
                    self.swallowed, has_swallowed = self.swallowed + data, True
