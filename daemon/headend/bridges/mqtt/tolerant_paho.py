"""paho-mqtt, made to read two kinds of packet that Mosquitto sends, and for which paho would end the connection."""

import codecs

from paho.mqtt.client import Client
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import MalformedPacket  # type: ignore[attr-defined]
from paho.mqtt.reasoncodes import ReasonCode

# Past its message_size_limit, Mosquitto answers "Packet too large", which MQTT does not allow in a PUBACK.
for code, names in ReasonCode.names.items():
    for packet_types in names.values():
        if code >= 0x80 and PacketTypes.PUBACK not in packet_types:
            packet_types.append(PacketTypes.PUBACK)


class TolerantClient(Client):
    def _handle_publish(self) -> MQTTErrorCode:
        """paho refuses U+FEFF in a property, though MQTT allows it. Its successor, U+2060, has the same length."""
        try:
            return super()._handle_publish()
        except MalformedPacket:
            self._in_packet["packet"] = self._in_packet["packet"].replace(codecs.BOM_UTF8, "\u2060".encode())
            return super()._handle_publish()
