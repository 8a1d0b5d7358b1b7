"""paho-mqtt, made to read the thousands of messages a second that an office gets.

As it comes, it makes three system calls for each packet, and builds a table of properties for each message.
"""

from io import BytesIO
from typing import NamedTuple

from paho.mqtt.client import MQTTv5
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.properties import VariableByteIntegers

from headend.bridges.mqtt.tolerant_paho import TolerantClient

CHUNK = 65_536
"""So much is handled before the event loop gets its turn again."""


class _Message(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retain: bool
    mid: int
    properties: None = None


class BulkClient(TolerantClient):
    """It leaves out the properties of messages, and must not subscribe with QoS 2."""

    _chunk, _unread = BytesIO(), 0

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        self._may_receive = True
        while not (code := super().loop_read()) and self._unread:
            pass
        return code

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self._unread:
            if not self._may_receive:
                raise BlockingIOError
            # Over a WebSocket, paho gives up the rest of a frame only if it is asked, and the socket does not say so.
            self._may_receive = self.transport == "websockets"
            data = super()._sock_recv(bufsize if self._may_receive else max(CHUNK, bufsize))
            self._chunk, self._unread = BytesIO(data), len(data)
        self._unread -= len(data := self._chunk.read(bufsize))
        return data

    def _handle_publish(self) -> MQTTErrorCode:
        header, packet = self._in_packet["command"], self._in_packet["packet"]
        qos, end = header >> 1 & 3, 2 + int.from_bytes(packet[:2])
        topic, mid = packet[2:end].decode(errors="replace"), int.from_bytes(packet[end : end + 2]) if qos else 0
        end += 2 if qos else 0
        if self.protocol == MQTTv5:
            end += sum(VariableByteIntegers.decode(packet[end : end + 4]))  # type: ignore[no-untyped-call]
        self.on_message(self, None, _Message(topic, packet[end:], qos, bool(header & 1), mid))  # type: ignore[misc, arg-type]
        return self._send_puback(mid) if qos else MQTTErrorCode.MQTT_ERR_SUCCESS
