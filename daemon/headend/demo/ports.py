"""Finds free ports on the loopback address."""

import socket
from contextlib import ExitStack


def free_ports(*preferred: int) -> list[int]:
    """Each preferred port, or another where that is taken or 0. No two are the same."""
    with ExitStack() as held:
        return [held.enter_context(_listener(port)).getsockname()[1] for port in preferred]


def _listener(preferred: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", preferred))
    except OSError:
        return socket.create_server(("127.0.0.1", 0))
