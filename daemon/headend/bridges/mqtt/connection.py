"""One connection to a broker, on the event loop.

It drives paho-mqtt by that library's interface for outside event loops. aiomqtt's client cannot publish without a task
for each message or close a failed connection, and it hides the broker's limits and reason codes.
"""

import asyncio
import socket
from collections.abc import Callable
from typing import Any, NamedTuple

from aiomqtt import MqttCodeError, MqttError, Will
from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from headend.bridges.mqtt.tolerant_paho import TolerantClient
from headend.config.access import mqtt_password, tls_context
from headend.config.model import MqttConfig
from headend.config.tls import CertificateRefused

_CONNACK = 0  # no other packet has this id


class KeptSession(NamedTuple):
    """Asks the broker to keep messages while we are away. An MQTT 3.1.1 broker cannot be given these limits."""

    seconds: int
    largest_packet: int
    in_flight: int
    reader: type[TolerantClient]


class NoAnswer(MqttError):
    def __str__(self) -> str:
        return "the broker does not answer (timed out). Check the broker and the network."


class ClosedBeforeLogin(MqttError):
    pass


class Connection:
    """Send with `paho`, and get the answer with `expect` or `answer_to`. Every failure is an MqttError."""

    def __init__(
        self, config: MqttConfig, client_id: str, will: Will | None, is_v5: bool, kept: KeptSession | None = None
    ) -> None:
        self.is_v5, self._kept = is_v5, kept
        self._config, self._loop = config, asyncio.get_running_loop()
        self._on_reply: dict[int, Callable[[Any], None]] = {}
        self._failure: asyncio.Future[MqttError] = self._loop.create_future()
        self._descriptor: int | None = None
        # A site's session is clean: a command sent while we were away must not run when we return.
        self.paho = mqtt = (kept.reader if kept else TolerantClient)(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if is_v5 else kept is None,
            protocol=paho.MQTTv5 if is_v5 else paho.MQTTv311,
            transport=config.transport,
            reconnect_on_failure=False,
        )
        mqtt.max_inflight_messages = 0
        mqtt.ws_set_options(config.path)
        if will:
            mqtt.will_set(will.topic, will.payload, will.qos, will.retain)
        mqtt.on_connect = lambda _, __, flags, code, properties: self._reply(_CONNACK, (code, properties))
        mqtt.on_publish = mqtt.on_subscribe = mqtt.on_unsubscribe = lambda _, __, mid, code, ___: self._reply(mid, code)
        mqtt.on_disconnect = lambda _, __, flags, code, properties: self.close(self._why_closed(flags, code))
        mqtt.on_socket_close = lambda *_: self._close_socket()
        mqtt.on_socket_register_write = lambda *_: self._write_soon()

    async def open(self) -> Properties:
        """Returns what the broker says of itself. Raises ConfigError for an unreadable secret."""
        connecting = self._loop.run_in_executor(None, self._open_socket)
        try:
            await asyncio.shield(connecting)
        except asyncio.CancelledError:  # the thread cannot be stopped, but only the loop would send the login
            connecting.add_done_callback(lambda done: None if done.exception() else self._close_socket())
            raise
        except paho.WebsocketConnectionError:
            raise MqttError("the WebSocket was refused. Check the port, the path and TLS.") from None
        except CertificateRefused as error:
            raise MqttError(f"the broker's certificate was not accepted {error}.") from None
        except OSError as error:
            raise NoAnswer() if isinstance(error, TimeoutError) else MqttError(str(error)) from None
        self._descriptor = self.paho.socket().fileno()  # type: ignore[union-attr]
        with socket.fromfd(self._descriptor, socket.AF_INET, socket.SOCK_STREAM) as plain:
            plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._loop.add_reader(self._descriptor, self._read)
        self._write_soon()
        self._keep_alive()
        code, properties = await self.answer_to(_CONNACK)
        if code.is_failure:
            raise MqttCodeError(code)
        return properties  # type: ignore[no-any-return]

    def expect(self, mid: int | None, callback: Callable[[Any], None]) -> None:
        """`callback` gets the reason codes of the answer to a packet. After a failure it is never called."""
        if mid is not None:
            self._on_reply[mid] = callback

    async def answer_to(self, mid: int | None) -> Any:
        answer: asyncio.Future[Any] = self._loop.create_future()
        self.expect(mid, answer.set_result)
        return await self.wait_for(answer)

    async def wait_for(self, answer: asyncio.Future[Any]) -> Any:
        await asyncio.wait([answer, self._failure], timeout=self._config.keepalive, return_when="FIRST_COMPLETED")
        if not answer.done():
            raise self._failure.result() if self._failure.done() else NoAnswer()
        return answer.result()

    async def raise_when_lost(self) -> None:
        raise await asyncio.shield(self._failure)

    async def disconnect(self) -> None:
        """Tells the broker not to send the will."""
        self.paho.disconnect()
        await asyncio.wait([self._failure], timeout=1)

    def close(self, failure: MqttError | None = None) -> None:
        if not self._failure.done():
            self._failure.set_result(failure or MqttError("the connection was closed"))
        self._on_reply.clear()
        if self._descriptor:  # else the thread may still be connecting
            self._close_socket()

    def _open_socket(self) -> None:
        config = self._config
        self.paho.username_pw_set(config.username, mqtt_password(config))
        if context := tls_context(config):
            self.paho.tls_set_context(context)
        if self._kept and self.is_v5:
            wanted = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            wanted.SessionExpiryInterval, wanted.MaximumPacketSize, wanted.ReceiveMaximum, _ = self._kept
            self.paho.connect(config.host, config.port, round(config.keepalive), clean_start=False, properties=wanted)
        else:
            self.paho.connect(config.host, config.port, round(config.keepalive))

    def _close_socket(self) -> None:
        if self._descriptor:
            self._loop.remove_reader(self._descriptor)
            self._loop.remove_writer(self._descriptor)
        self._descriptor = None
        if connection := self.paho.socket():
            connection.close()

    def _read(self) -> None:
        try:
            self.paho.loop_read()
            while self._descriptor and getattr(self.paho.socket(), "pending", int)():  # what TLS has decrypted
                self.paho.loop_read()
        except Exception as error:
            self.close(MqttError(f"the broker sent what cannot be read ({error!r})"))

    def _write_soon(self) -> None:
        if self._descriptor:
            self._loop.call_soon(self._write)

    def _write(self, is_waiting: bool = False) -> None:
        if self._descriptor:
            self.paho.loop_write()
        if self._descriptor and self.paho.want_write():
            self._loop.add_writer(self._descriptor, self._write, True)
        elif self._descriptor and is_waiting:
            self._loop.remove_writer(self._descriptor)

    def _keep_alive(self) -> None:
        if self._descriptor:
            self._loop.call_later(1, self._keep_alive)
            self.paho.loop_misc()

    def _reply(self, mid: int, answer: object) -> None:
        if callback := self._on_reply.pop(mid, None):
            callback(answer)

    def _why_closed(self, flags: paho.DisconnectFlags, code: ReasonCode) -> MqttError:
        if flags.is_disconnect_packet_from_server:
            return MqttError(f"the broker ended the connection ({code})")
        if code == "Keep alive timeout":
            return NoAnswer()
        if _CONNACK not in self._on_reply:
            return MqttError("the connection was lost")
        wanted = "a client certificate" if self._config.tls else "tls = true"
        return ClosedBeforeLogin(
            f"the broker closed the connection before the login. Check whether this port wants {wanted},"
            " or another transport or protocol."
        )
