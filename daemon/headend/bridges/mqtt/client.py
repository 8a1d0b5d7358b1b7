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


_KEEP_ALIVE_TIMEOUT = 141
_TIMED_OUT = "Operation timed out"  # as aiomqtt words it


class Client(aiomqtt.Client):
    """It reaches into aiomqtt's private parts, which is why pyproject.toml holds that to one minor version."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._aborted = False
        self._posted: dict[int, Callable[[], None]] = {}

    def post(self, topic: str, payload: str, retain: bool, acknowledged: Callable[[], None]) -> None:
        """Publishes at QoS 1 without waiting. `publish` needs a task for each message, at several times the cost."""
        sent = self._client.publish(topic, payload, 1, retain)
        if sent.rc:
            raise aiomqtt.MqttCodeError(sent.rc)
        self._posted[sent.mid] = acknowledged

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        if acknowledged := self._posted.pop(mid, None):
            acknowledged()
        else:
            super()._on_publish(client, userdata, mid, reason_code, properties)

    def abort(self) -> None:
        """aiomqtt leaves the socket open after a time-out, where a late answer would revive it as a second client."""
        self._aborted = True
        self._posted.clear()
        if isinstance(connection := self._client.socket(), socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(connection, socket.SHUT_RDWR)
        self._disconnected.add_done_callback(lambda done: done.cancelled() or done.exception())

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        if self._aborted:  # the thread that connects cannot be cancelled, so it is stopped short of the login
            sock.close()
            raise ConnectionAbortedError
        super()._on_socket_open(client, userdata, sock)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt would watch the descriptor even if it had been closed in the meantime."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)

    def _on_disconnect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        if not self._connected.done():  # aiomqtt would wait out its whole time-out
            closed = "the broker closed the connection before the login"
            self._connected.set_exception(
                aiomqtt.MqttError(_TIMED_OUT if reason_code == _KEEP_ALIVE_TIMEOUT else closed)
            )
            self._connected.exception()
        elif not self._connected.cancelled():
            super()._on_disconnect(client, userdata, flags, reason_code, properties)
            if self._disconnected.done() and not self._disconnected.cancelled():
                self._disconnected.exception()  # aiomqtt may drop it unread, and asyncio would log that


@asynccontextmanager
async def connect(
    config: MqttConfig, client_id: str | None = None, will: aiomqtt.Will | None = None, handler: Handler | None = None
) -> AsyncIterator[Client]:
    """Raises aiomqtt.MqttError, or ConfigError for an unreadable secret. Secrets are read anew each time.

    A `handler` gets each message as it is read, in place of `client.messages`, so that a flood builds no queue.
    """

    class Handing(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            assert handler
            handler(item)

    password, context = await anyio.to_thread.run_sync(lambda: (mqtt_password(config), tls_context(config)))
    client = Client(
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


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error


def is_silence(error: BaseException) -> bool:
    """Whether the broker stopped answering, as opposed to closing the connection."""
    error = _first(error)
    return "timed out" in str(error) or getattr(error.__cause__, "rc", None) == _KEEP_ALIVE_TIMEOUT


def explain(error: BaseException, config: MqttConfig) -> str:
    """Why a connection failed, and what to look at."""
    text = str(_first(error))
    if is_silence(error):
        return "the broker does not answer (timed out). Check the broker and the network."
    if "[code:134]" in text or "[code:135]" in text:
        return f"the broker refused the login ({text}). Check mqtt.username and the password."
    if "CERTIFICATE_VERIFY_FAILED" in text:
        return f"the broker's certificate was not accepted ({text}). Check mqtt.ca_file and mqtt.host."
    if "before the login" in text:
        return f"{text}. Check whether this port wants {'a client certificate' if config.tls else 'tls = true'}."
    return "the connection was lost" if "during message iteration" in text else text
