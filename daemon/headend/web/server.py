"""Runs uvicorn inside the daemon's event loop, on a port that the daemon has already claimed."""

import asyncio
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import anyio
import uvicorn
from starlette.types import Receive, Scope, Send

from headend.bridges.mqtt.session import Session
from headend.core.site import Site
from headend.web.connections import MAX_CONNECTIONS, Connection
from headend.web.guard import Guard
from headend.web.routes import application
from headend.web.token import Token


class _Server(uvicorn.Server):
    """It leaves signals to the daemon, and runs until it is cancelled."""

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        with anyio.CancelScope(shield=True):  # half a start would leave the loop watching a closed socket
            await super().startup(sockets)

    async def main_loop(self) -> None:
        """uvicorn's own would wake ten times a second, and its shutdown would wait for the clients."""
        try:
            await anyio.sleep_forever()
        finally:
            for server in self.servers:
                server.close()
            for connection in list(self.server_state.connections):
                connection.transport.abort()
            await anyio.lowlevel.cancel_shielded_checkpoint()  # each request learns that its client has gone
            for request in self.server_state.tasks:
                request.cancel()


async def run(site: Site, session: Session, listener: socket.socket) -> None:
    if (http := site.config.http) is None:
        return
    token = Token(site, http)
    await token.load()
    guarded = Guard(application(site, session), http.hosts, token)

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        with suppress(asyncio.CancelledError):  # uvicorn would log a request that a stop cuts short as a crash
            await guarded(scope, receive, send)

    config = uvicorn.Config(
        answer,
        http=Connection,
        ws="none",
        lifespan="off",
        backlog=MAX_CONNECTIONS,
        proxy_headers=False,
        access_log=False,
        log_config=None,
        log_level="error",  # it warns of every malformed request, so any client could fill the log
    )
    with listener.dup() as own:  # the daemon keeps the port while this restarts
        await _Server(config).serve([own])
