"""An aiomqtt client set up from the config, with the ends of a failed connection tied off."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiomqtt
import anyio

from headend.config.access import mqtt_password, tls_context
from headend.config.model import MqttConfig

Handler = Callable[[aiomqtt.Message], None]

# Every failure also reaches the caller as an exception, which is logged once and not at each retry.
_SILENT = logging.getLogger("headend.mqtt")
_SILENT.setLevel(logging.CRITICAL + 1)


class _Client(aiomqtt.Client):
    def abort(self) -> None:
        """aiomqtt leaves the socket open after a time-out, where a late answer would revive it as a second client."""
        if isinstance(connection := self._client.socket(), socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(connection, socket.SHUT_RDWR)
        self._disconnected.add_done_callback(lambda done: done.cancelled() or done.exception())

    def _on_disconnect(self, *arguments: Any, **keywords: Any) -> None:
        super()._on_disconnect(*arguments, **keywords)
        if not self._connected.done():  # aiomqtt would wait out its whole time-out
            self._connected.set_exception(aiomqtt.MqttError("the broker closed the connection before the login"))
            self._connected.exception()


@asynccontextmanager
async def connect(
    config: MqttConfig, client_id: str | None = None, will: aiomqtt.Will | None = None, handler: Handler | None = None
) -> AsyncIterator[aiomqtt.Client]:
    """Raises aiomqtt.MqttError, or ConfigError for an unreadable secret. Secrets are read anew each time.

    A `handler` gets each message as it is read, in place of `client.messages`, so that a flood builds no queue.
    """

    class Handing(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            assert handler
            handler(item)

    password, context = await anyio.to_thread.run_sync(lambda: (mqtt_password(config), tls_context(config)))
    client = _Client(
        config.host,
        config.port,
        username=config.username,
        password=password,
        tls_context=context,
        identifier=client_id,
        will=will,
        clean_session=True,  # a command sent while we were away must not run when we return
        keepalive=round(config.keepalive),
        timeout=config.keepalive,
        max_inflight_messages=0,
        queue_type=Handing if handler else None,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        logger=_SILENT,
    )
    try:
        await client.__aenter__()
        yield client
        with anyio.move_on_after(1), suppress(aiomqtt.MqttError):
            await client.__aexit__(None, None, None)
    finally:
        client.abort()  # after a failure there is no DISCONNECT, so the broker sends the will


def explain(error: BaseException, config: MqttConfig) -> str:
    """Why a connection failed, and what to look at."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    text = str(error)
    if "[code:134]" in text or "[code:135]" in text:
        return f"the broker refused the login ({text}). Check mqtt.username and the password."
    if "CERTIFICATE_VERIFY_FAILED" in text:
        return f"the broker's certificate was not accepted ({text}). Check mqtt.ca_file and mqtt.host."
    if "before the login" in text:
        return f"{text}. Check whether this port wants {'a client certificate' if config.tls else 'tls = true'}."
    return "the connection was lost" if "during message iteration" in text else text
