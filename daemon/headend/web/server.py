"""Serves HTTP on a port that the daemon has already claimed. uvicorn's own server would take over the signals."""

import asyncio
import socket
from collections.abc import Callable
from pathlib import Path

import anyio
import uvicorn
from starlette.types import ASGIApp, Receive, Scope, Send

from headend.config.http import HttpConfig
from headend.web.connections import MAX_CONNECTIONS, Connection
from headend.web.guard import Guard
from headend.web.sessions import Sessions
from headend.web.sign_in import SignIn
from headend.web.token import Token


async def serve(
    app: ASGIApp, http: HttpConfig, listener: socket.socket, folder: Path, name: str, config: Callable[[], object]
) -> None:
    """`folder` keeps the sessions of the site or office of this `name`. `config` gives the one that is in force."""
    token, sessions = Token(http, config), Sessions(folder / "sessions.json")
    await token.load()
    await sessions.load()
    guarded = Guard(app, http, SignIn(token, sessions, name))

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        await scope["state"]["connection"].answer(guarded, scope, receive, send)

    options = uvicorn.Config(
        answer,
        http="h11",
        ws="none",
        lifespan="off",
        proxy_headers=False,
        access_log=False,
        log_config=None,
        log_level="error",  # it warns of every malformed request, so any client could fill the log
    )
    connections: set[Connection] = set()
    with anyio.CancelScope(shield=True):  # half a start would leave the loop watching a closed socket
        server = await asyncio.get_running_loop().create_server(
            lambda: Connection(options, connections),
            sock=listener.dup(),  # the daemon keeps the port while this restarts
            backlog=MAX_CONNECTIONS,
        )
    try:
        await anyio.sleep_forever()
    finally:
        server.close()
        for connection in list(connections):
            connection.abort()
