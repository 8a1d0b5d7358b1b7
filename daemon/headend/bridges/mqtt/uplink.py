"""Lets a client tell the site's own broker from a central one. Mosquitto publishes `bridge` on both.

The daemon repeats `bridge` on `bridge_seen`, which the shipped bridge does not carry. A bridge that carries every topic
is no trouble either: the `0` cannot cross it while it is down.
"""

import aiomqtt
import anyio

from headend.bridges.mqtt.session import Session

UNKNOWN = "unknown"  # there is no bridge, or the ACL hides its topic


async def run(session: Session) -> None:
    bridge = f"{session.topics.root}/bridge"
    seen = f"{bridge}_seen"

    def repeat(message: aiomqtt.Message) -> None:
        session.outgoing.retain(seen, message.payload.decode() if message.payload in (b"0", b"1") else UNKNOWN)

    session.outgoing.own("uplink", [seen])
    session.outgoing.retain(seen, UNKNOWN)
    with session.subscribe(bridge, repeat):
        await anyio.sleep_forever()
