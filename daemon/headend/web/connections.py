"""Bounds HTTP connections in number and in time. The buses and the journal need file descriptors too."""

import asyncio
import socket
from contextlib import suppress

import uvicorn
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.server import ServerState

MAX_CONNECTIONS = 128
CLIENT_TIMEOUT = 15.0
"""Seconds in which a client must read the last answer and send a whole request. An answer may stream for ever."""


class Connection(H11Protocol):
    """uvicorn's own limit counts a silent client against the others, and never closes it."""

    def __init__(self, config: uvicorn.Config, open_connections: set["Connection"]) -> None:
        super().__init__(config, ServerState(), {"connection": self})
        self._open_connections, self._call_later = open_connections, asyncio.get_running_loop().call_later
        self._requests: dict[asyncio.Task[object] | None, bool] = {}
        """Whether each request in progress has arrived whole."""
        self._write_timeout: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._socket = transport
        # asyncio leaves Nagle's algorithm on for our listener, and a body would wait 40 ms behind its headers.
        with suppress(OSError):  # the client may be gone already
            transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._read_timeout = self._call_later(CLIENT_TIMEOUT, self._close_if_idle)
        self._open_connections.add(self)
        if len(self._open_connections) > MAX_CONNECTIONS:  # the new one is idle too, and is the last choice
            idle = (each for each in self._open_connections if not any(each._requests.values()))
            min(idle, key=lambda each: each._read_timeout.when()).abort()

    def pause_writing(self) -> None:
        """A client that has stopped reading would otherwise keep its stream for good."""
        super().pause_writing()
        self._write_timeout = self._call_later(CLIENT_TIMEOUT, self.abort)

    def resume_writing(self) -> None:
        if self._write_timeout:
            self._write_timeout.cancel()
        super().resume_writing()

    def connection_lost(self, exc: Exception | None) -> None:
        self._open_connections.discard(self)
        for timeout in filter(None, (self._read_timeout, self._write_timeout)):
            timeout.cancel()
        super().connection_lost(exc)

    def abort(self) -> None:
        self._open_connections.discard(self)
        self._socket.abort()
        for request in filter(None, self._requests):
            self._call_later(0, request.cancel)  # once it has learnt that its client has gone

    def give_way(self) -> None:
        """The request in progress is only being kept waiting, and may be dropped to make room for another."""
        self._requests[asyncio.current_task()] = False

    def _close_if_idle(self) -> None:
        if not any(self._requests.values()):
            self.abort()

    async def answer(self, app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
        request = asyncio.current_task()
        self._requests[request] = not {b"content-length", b"transfer-encoding"} & dict(scope["headers"]).keys()

        async def receive_body() -> Message:
            message = await receive()
            self._requests[request] = not message.get("more_body")
            return message

        with suppress(asyncio.CancelledError):  # uvicorn would log a request that a stop cuts short as a crash
            try:
                await app(scope, receive_body, send)
            finally:
                del self._requests[request]
                self._read_timeout.cancel()
                if self in self._open_connections:
                    self._read_timeout = self._call_later(CLIENT_TIMEOUT, self._close_if_idle)
