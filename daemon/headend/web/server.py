"""Serves HTTP on a port that the daemon has already claimed. uvicorn's own server would take over the signals."""

import asyncio
import socket

import anyio
import uvicorn
from starlette.types import Receive, Scope, Send

from headend.bridges.mqtt.session import Session
from headend.core.site import Site
from headend.web.connections import MAX_CONNECTIONS, Connection
from headend.web.guard import Guard
from headend.web.routes import application
from headend.web.sessions import Sessions
from headend.web.sign_in import SignIn
from headend.web.token import Token


async def run(site: Site, session: Session, listener: socket.socket) -> None:
    if (http := site.config.http) is None:
        return
    token = Token(http, lambda: site.config)
    sessions = Sessions(site.journal.folder / "sessions.json")
    await token.load()
    await sessions.load()
    guarded = Guard(application(site, session), http, SignIn(token, sessions, site.config.site))

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        await scope["state"]["connection"].answer(guarded, scope, receive, send)

    config = uvicorn.Config(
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
            lambda: Connection(config, connections),
            sock=listener.dup(),  # the daemon keeps the port while this restarts
            backlog=MAX_CONNECTIONS,
        )
    try:
        await anyio.sleep_forever()
    finally:
        server.close()
        for connection in list(connections):
            connection.abort()
