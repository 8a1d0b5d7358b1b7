"""Stands between the daemon and the broker, and records the events that the broker has acknowledged.

That is where the daemon's promise ends. A subscriber would also count what a killed broker had not yet passed on.
The relay acknowledges nothing and keeps nothing back, and when either side closes it closes the other.
"""

import math
import socket
import threading
from contextlib import suppress

from tests.support import HOST

PUBLISH, PUBACK, QOS_BITS, QOS_1 = 3, 4, 0b0110, 0b0010


class Relay:
    def __init__(self, broker, closes_on=None, closings=math.inf):
        """It closes the connection at a packet that holds the bytes `closes_on`, as some brokers' ACLs do."""
        self._closes_on, self._closings = closes_on, closings
        self.received = []
        """Event payloads, in the order of their acknowledgements."""
        self._broker_port = broker.port
        self._listener = socket.create_server((HOST, 0))
        self.port = self._listener.getsockname()[1]

    def __enter__(self):
        _in_thread(self._accept)
        return self

    def __exit__(self, *_):
        _shut(self._listener)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                _in_thread(self._serve, self._listener.accept()[0])

    def _serve(self, daemon):
        unacknowledged = {}

        def sent(header, body):
            if self._closes_on and self._closes_on in body and self._closings:
                self._closings -= 1
                raise ConnectionAbortedError
            if header >> 4 == PUBLISH and header & QOS_BITS == QOS_1:
                end = 2 + int.from_bytes(body[:2])
                payload = body[body.find(b"{", end + 2) :]  # MQTT 5 has properties before it
                unacknowledged[body[end : end + 2]] = payload if body[:end].endswith(b"/event") else None

        def answered(header, body):
            if header >> 4 == PUBACK and (payload := unacknowledged.pop(body[:2], None)):
                self.received.append(payload)

        with daemon, suppress(OSError), socket.create_connection((HOST, self._broker_port)) as broker:
            answers = _in_thread(_carry, broker, daemon, answered)
            _carry(daemon, broker, sent)
            answers.join()


def _carry(source, sink, observe):
    """A packet is observed before its last byte is passed on."""
    buffer = bytearray()
    with suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(65536):
            buffer += data
            while packet := take_packet(buffer):
                observe(*packet)
            sink.sendall(data)
    _shut(source)
    _shut(sink)


def take_packet(buffer):
    length = 0
    for index, byte in enumerate(buffer[1:5]):
        length |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            start, end = index + 2, index + 2 + length
            if len(buffer) < end:
                return None
            packet = buffer[0], bytes(buffer[start:end])
            del buffer[:end]
            return packet
    return None


def _shut(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


def _in_thread(work, *arguments):
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread
