"""One connection to a broker, on the event loop.

It drives paho-mqtt by that library's interface for outside event loops. aiomqtt's client cannot publish without a task
for each message or close a failed connection, and it hides the broker's limits and reason codes.
"""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from typing import Any

from aiomqtt import Message, MqttCodeError, MqttError, Will
from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from headend.config.access import mqtt_password, tls_context
from headend.config.model import MqttConfig

Handler = Callable[[Message], None]
_CONNACK = 0  # no other packet has this id


class NoAnswer(MqttError):
    def __str__(self) -> str:
        return "the broker does not answer (timed out). Check the broker and the network."


class Client:
    """`handler` gets each message as it is read, so that a flood builds no queue. Every failure is an MqttError."""

    def __init__(self, config: MqttConfig, client_id: str, will: Will | None, handler: Handler) -> None:
        self._config, self._loop = config, asyncio.get_running_loop()
        self._on_reply: dict[int, Callable[[Any], None]] = {}
        self._failure: asyncio.Future[MqttError] = self._loop.create_future()
        self._descriptor: int | None = None
        # The session is clean: a command sent while we were away must not run when we return.
        self._paho = mqtt = paho.Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        mqtt.max_inflight_messages = 0
        if will:
            mqtt.will_set(will.topic, will.payload, will.qos, will.retain)
        mqtt.on_connect = lambda _, __, flags, code, properties: self._reply(_CONNACK, code)
        mqtt.on_publish = mqtt.on_subscribe = mqtt.on_unsubscribe = lambda _, __, mid, code, ___: self._reply(mid, code)
        mqtt.on_message = lambda _, __, m: handler(Message(m.topic, bytes(m.payload), m.qos, m.retain, m.mid, None))
        mqtt.on_disconnect = lambda _, __, flags, code, properties: self.close(self._why_closed(code))
        mqtt.on_socket_close = lambda *_: self._close_socket()
        mqtt.on_socket_register_write = lambda *_: self._write_soon()

    async def open(self) -> None:
        """Raises ConfigError for an unreadable secret. Secrets are read anew each time."""
        connecting = self._loop.run_in_executor(None, self._open_socket)
        try:
            await asyncio.shield(connecting)
        except asyncio.CancelledError:  # the thread cannot be stopped, but only the loop would send the login
            connecting.add_done_callback(lambda done: None if done.exception() else self._close_socket())
            raise
        except (OSError, paho.WebsocketConnectionError) as error:
            raise NoAnswer() if isinstance(error, TimeoutError) else MqttError(str(error)) from None
        self._descriptor = self._paho.socket().fileno()  # type: ignore[union-attr]
        with socket.fromfd(self._descriptor, socket.AF_INET, socket.SOCK_STREAM) as plain:
            plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._loop.add_reader(self._descriptor, self._read)
        self._write_soon()
        self._keep_alive()
        if (code := await self._answer_to(_CONNACK)).is_failure:
            raise MqttCodeError(code)

    def post(self, topic: str, payload: str, retain: bool, acknowledged: Callable[[ReasonCode], None]) -> None:
        """Publishes at QoS 1 without waiting. After a failure, `acknowledged` is never called."""
        self._on_reply[self._paho.publish(topic, payload, 1, retain).mid] = acknowledged

    async def publish(self, topic: str, payload: str, retain: bool = False) -> None:
        await self._answer_to(self._paho.publish(topic, payload, 1, retain).mid)

    async def subscribe(self, filters: Sequence[str], qos: int = 1) -> list[str]:
        """Returns the filters that the broker has refused."""
        codes = await self._answer_to(self._paho.subscribe([(each, qos) for each in filters])[1])
        return [each for each, code in zip(filters, codes, strict=False) if code.is_failure]

    async def unsubscribe(self, topic_filter: str) -> None:
        await self._answer_to(self._paho.unsubscribe(topic_filter)[1])

    async def raise_when_lost(self) -> None:
        raise await asyncio.shield(self._failure)

    async def disconnect(self) -> None:
        """Tells the broker not to send the will."""
        self._paho.disconnect()
        await asyncio.wait([self._failure], timeout=1)

    def close(self, failure: MqttError | None = None) -> None:
        if not self._failure.done():
            self._failure.set_result(failure or MqttError("the connection was closed"))
        self._on_reply.clear()
        if self._descriptor:  # else the thread may still be connecting
            self._close_socket()

    def _open_socket(self) -> None:
        config = self._config
        self._paho.username_pw_set(config.username, mqtt_password(config))
        if context := tls_context(config):
            self._paho.tls_set_context(context)
        self._paho.connect(config.host, config.port, round(config.keepalive))

    def _close_socket(self) -> None:
        if self._descriptor:
            self._loop.remove_reader(self._descriptor)
            self._loop.remove_writer(self._descriptor)
        self._descriptor = None
        if connection := self._paho.socket():
            connection.close()

    def _read(self) -> None:
        try:
            self._paho.loop_read()
            while self._descriptor and getattr(self._paho.socket(), "pending", int)():  # what TLS has decrypted
                self._paho.loop_read()
        except Exception as error:
            self.close(MqttError(f"the broker sent what cannot be read ({error!r})"))

    def _write_soon(self) -> None:
        if self._descriptor:
            self._loop.call_soon(self._write)

    def _write(self, is_waiting: bool = False) -> None:
        if self._descriptor:
            self._paho.loop_write()
        if self._descriptor and self._paho.want_write():
            self._loop.add_writer(self._descriptor, self._write, True)
        elif self._descriptor and is_waiting:
            self._loop.remove_writer(self._descriptor)

    def _keep_alive(self) -> None:
        if self._descriptor:
            self._loop.call_later(1, self._keep_alive)
            self._paho.loop_misc()

    def _reply(self, mid: int, answer: object) -> None:
        if callback := self._on_reply.pop(mid, None):
            callback(answer)

    async def _answer_to(self, mid: int | None) -> Any:
        answer: asyncio.Future[Any] = self._loop.create_future()
        if mid is not None:
            self._on_reply[mid] = answer.set_result
        await asyncio.wait([answer, self._failure], timeout=self._config.keepalive, return_when="FIRST_COMPLETED")
        if not answer.done():
            raise self._failure.result() if self._failure.done() else NoAnswer()
        return answer.result()

    def _why_closed(self, code: ReasonCode) -> MqttError:
        if code == "Keep alive timeout":
            return NoAnswer()
        if _CONNACK not in self._on_reply:
            return MqttError("the connection was lost")
        wanted = "a client certificate" if self._config.tls else "tls = true"
        return MqttError(f"the broker closed the connection before the login. Check whether this port wants {wanted}.")


@asynccontextmanager
async def connect(
    config: MqttConfig, client_id: str, handler: Handler, will: Will | None = None
) -> AsyncIterator[Client]:
    client = Client(config, client_id, will, handler)
    try:
        await client.open()
        yield client
        await client.disconnect()
    finally:
        client.close()


def explain(error: BaseException) -> str:
    """Why a connection failed, and what to look at."""
    if isinstance(error, BaseExceptionGroup):
        return explain(error.exceptions[0])
    if isinstance(error, MqttCodeError) and error.rc in ("Bad user name or password", "Not authorized"):
        return f"the broker refused the login ({error}). Check mqtt.username and the password."
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return f"the broker's certificate was not accepted ({error}). Check mqtt.ca_file and mqtt.host."
    return str(error)
